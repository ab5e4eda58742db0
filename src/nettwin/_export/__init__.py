"""Twins written out for other simulators and emulators."""
