"""Direct estimates of a path's parts, which need no simulation."""
