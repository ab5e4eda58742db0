"""Remake the networks that propose structures to the fit, from runs of the engine on drawn paths."""
