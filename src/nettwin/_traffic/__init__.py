"""Learn background traffic from a trace, place it on a topology, and generate its flows."""

MAX_CLUSTERS = 64
