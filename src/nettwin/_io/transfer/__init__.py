"""From packet captures to the trace of one transfer."""
