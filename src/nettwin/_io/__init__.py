"""Readers of measurement files. A format is told by its content."""
