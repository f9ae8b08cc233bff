"""Quasiprobability decompositions of the identity over a noisy channel, and of gates between nodes."""
