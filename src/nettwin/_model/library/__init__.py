"""Folders of twins."""
