"""Each way of making the identity out of a noisy channel, as a value."""
