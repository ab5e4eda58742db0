"""Tables of rates and of speed tests, which describe a link and hold no packets."""
