"""The basic types that all packages share: bits, gates, units, limits, errors and random streams."""
