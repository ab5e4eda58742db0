"""Scripts that rebuild files which ship with nettwin."""
