"""What runs a node's program."""
