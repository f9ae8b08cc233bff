"""Where to cut a circuit, and how."""
