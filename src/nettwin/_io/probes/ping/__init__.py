"""ping's output, on any system."""
