"""A reliable transport that behaves as Linux TCP does, with the controller left open."""
