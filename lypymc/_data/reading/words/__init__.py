"""What the text of one title or one cell means, without regard to the rest of the table."""
