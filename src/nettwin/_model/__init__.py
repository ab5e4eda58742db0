"""Twins, networks and their files, as frozen data."""
