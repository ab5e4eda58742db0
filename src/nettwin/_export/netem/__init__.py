"""A twin as Linux queueing disciplines."""
