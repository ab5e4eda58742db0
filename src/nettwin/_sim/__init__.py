"""Twin in, prediction out."""
