"""Commands that hand out, fit and compare models."""
