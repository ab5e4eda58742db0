"""The controller of an emulated network: it drives each machine's agent, and judges what they saw."""
