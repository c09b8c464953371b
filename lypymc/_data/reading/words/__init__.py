"""What the words of a title or of a cell mean."""
