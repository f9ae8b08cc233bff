"""The scenario model, its loader and the bundled scenarios."""
