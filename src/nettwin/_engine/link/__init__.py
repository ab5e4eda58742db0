"""One direction of a link, and its parts."""
