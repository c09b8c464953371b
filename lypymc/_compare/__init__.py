"""Evidence, cross-validation and the search for a graph."""
