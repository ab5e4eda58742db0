"""Benchmarks that print the tables in docs/benchmarks. Run them with `python -m benchmarks [NAME...]`."""
