"""Protocols against each other."""
