"""Congestion controllers, one to a file."""
