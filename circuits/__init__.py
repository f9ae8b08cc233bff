"""Reading circuits, choosing their cuts, and splitting them into fragments. Nothing here depends on a scenario."""
