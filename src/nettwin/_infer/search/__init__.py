"""The search for cross flows, by simulation."""
