"""Judge whether an emulation was faithful. Pure computation on logs of packets."""
