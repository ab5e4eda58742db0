"""Trace in, twin out."""
