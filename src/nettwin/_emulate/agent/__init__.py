"""One machine's share of an emulated network, driven by messages on stdin and stdout."""
