"""Files of probes."""
