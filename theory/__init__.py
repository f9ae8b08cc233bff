"""Pure mathematics: no nodes, and no input or output."""
