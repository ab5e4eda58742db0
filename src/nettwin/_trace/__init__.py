"""Measurements as NumPy columns, their metrics, and the repair of their clocks."""
