"""Reading circuits, choosing their cuts, and their fragments. Nothing here knows a scenario."""
