"""A scenario in, results for each flow and link out."""
