"""Twins written out for other simulators and emulators."""

# The module of each, with `build(twin, seed) -> Bundle`.
TARGETS = {"ns3": "ns.ns3", "ns2": "ns.ns2", "netem": "netem.script", "mahimahi": "mahimahi.script"}
