"""Commands about tables of patients."""
