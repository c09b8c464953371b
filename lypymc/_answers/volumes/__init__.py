"""From risks to the levels to treat."""
