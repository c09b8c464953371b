"""Refit a model on some patients, and score it on the others."""
