"""Compiled mode: joint circuits on Aer, IBM devices and their fake backends."""
