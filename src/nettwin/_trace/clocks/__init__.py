"""Removing the disagreement of two clocks from one-way delays."""
