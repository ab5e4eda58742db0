"""A twin as Mahimahi's shells."""
