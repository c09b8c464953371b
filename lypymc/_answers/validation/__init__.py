"""Risks against what surgery found."""
