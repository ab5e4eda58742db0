"""Twins from probes: a model of delay and loss for each direction of a path."""
