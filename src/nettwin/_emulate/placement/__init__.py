"""Which machine runs which node."""
