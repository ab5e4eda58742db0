"""Rate windows: TCP flows simulated a round trip at a time."""
