"""Live mode: measurements give real bits."""
