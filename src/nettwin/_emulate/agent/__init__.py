"""One machine's partition of an emulated network, driven by messages on stdin and stdout."""
