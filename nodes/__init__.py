"""The gRPC processes: the node host, and the broker with its backends."""
