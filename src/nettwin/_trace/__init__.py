"""Measurements as NumPy columns: their readers and their metrics."""
