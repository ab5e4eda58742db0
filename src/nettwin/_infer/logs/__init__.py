"""Throughput logs as observations for the contest."""
