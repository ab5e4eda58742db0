"""For developers: the lab, and scripts that rebuild files which ship with nettwin."""
