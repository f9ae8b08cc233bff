"""A scenario compiled into the records that a run and its analysis work from."""
