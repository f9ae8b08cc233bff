"""An interpreter of OpenQASM 3 that unrolls a program into a flat circuit."""
