"""Queue disciplines, one to a file."""
