"""The programs that nodes run."""
