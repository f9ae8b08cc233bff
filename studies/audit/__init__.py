"""What biases a run's estimates, found from what the run met."""
