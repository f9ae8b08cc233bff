"""What a scenario will cost, predicted without running it."""
