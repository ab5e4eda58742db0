"""Reports: one self-contained page, or its figures, for the result of a command."""
