"""Predictions against real traces."""
