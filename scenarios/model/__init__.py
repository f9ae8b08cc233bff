"""The keys of a scenario: how each is read, checked and written back."""
