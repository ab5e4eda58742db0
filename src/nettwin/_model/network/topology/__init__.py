"""Topologies from builders and from the files of other tools."""
