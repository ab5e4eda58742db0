"""Learn a twin of a real network path, and predict how other protocols behave on it."""
