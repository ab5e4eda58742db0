"""The actions of `nettwin network`."""
