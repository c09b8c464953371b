"""From a model to draws from its posterior."""
