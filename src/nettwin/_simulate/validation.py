"""`validate`: hold the predictions of twins against real traces."""

from nettwin._simulate.validation_result import Pair, Point, Summary, Validation

__all__ = ["Pair", "Point", "Summary", "Validation"]
