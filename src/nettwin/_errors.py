"""The errors that nettwin raises on purpose. Each message names the place, the cause and the remedy."""


class NettwinError(Exception):
    """Base of every error that nettwin raises on purpose."""


class InputError(NettwinError, ValueError):
    """A file, flag or argument cannot be used as given."""
