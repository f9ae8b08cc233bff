"""Stored runs, sweeps, the paper's experiments and reports."""
