"""The contest: candidate paths are simulated and scored, and the best make the ensemble."""
