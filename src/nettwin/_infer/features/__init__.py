"""What a trace looks like, in numbers. Measured and simulated traces go through the same code."""
