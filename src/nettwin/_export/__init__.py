"""Twins written out for other simulators and emulators."""

# Each is a module here, with `build(twin, seed) -> Bundle`.
TARGETS = ("ns3", "ns2", "netem", "mahimahi")
