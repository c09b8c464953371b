"""Commands that answer questions from a fit."""
