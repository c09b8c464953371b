"""The words in which a variant is written, the standard models, and model files."""
