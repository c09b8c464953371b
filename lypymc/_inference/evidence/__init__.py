"""From draws to the model's evidence."""
