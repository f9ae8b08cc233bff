"""The mathematics, and the programs that the nodes run."""
