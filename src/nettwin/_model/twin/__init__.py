"""Twins as frozen data, and their file format."""
