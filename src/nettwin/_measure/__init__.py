"""Measures a real path between two hosts: a bulk transfer, or a stream of probes."""
