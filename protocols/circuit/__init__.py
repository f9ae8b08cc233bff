"""What the nodes of a circuit do besides transfers: gates between them, measured bits, and waiting."""
