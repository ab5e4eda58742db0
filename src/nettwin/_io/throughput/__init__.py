"""Readers of throughput logs."""
