"""The nodes, links and interconnects of a scenario, and the channels that they make."""
