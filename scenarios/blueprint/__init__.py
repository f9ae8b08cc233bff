"""A scenario worked out and checked: its nodes, its workload and its stages."""
