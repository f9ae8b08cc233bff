"""Running a scenario, and storing it."""
