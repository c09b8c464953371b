"""One patient, and statements about a neck, in the words of a user."""
