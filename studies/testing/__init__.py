"""Protocol testing."""
