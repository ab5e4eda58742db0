"""The actions of `nettwin fidelity`."""
