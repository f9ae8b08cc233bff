"""Where a hop gets its pairs, if not straight from one interconnect: entanglement swapping and purification."""
