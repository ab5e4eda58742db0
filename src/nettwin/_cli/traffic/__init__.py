"""The actions of `nettwin traffic`."""
