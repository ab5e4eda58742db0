"""Topologies, routes and scenarios."""
