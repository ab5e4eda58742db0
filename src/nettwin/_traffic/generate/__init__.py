"""Flows out of a traffic model."""
