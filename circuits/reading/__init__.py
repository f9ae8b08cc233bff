"""Circuits from OpenQASM and from Qiskit."""
