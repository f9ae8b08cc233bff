"""What biases a run's estimates, found from the run's effective channels."""
