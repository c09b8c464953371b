"""Several fits: comparison, folds, and the search for a graph."""
