"""Many predictions, held against each other or against measurements."""
