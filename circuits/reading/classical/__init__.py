"""Typed classical values, which may depend on measurements. OpenQASM 3 and Qiskit's expressions both use them."""
