"""From a model to draws and evidence."""
