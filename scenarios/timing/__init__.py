"""The timing model: how long messages, pairs and batches take.

The plan, the choice of routes, the search for cuts and the default timeout all ask this package.
"""
