"""The record in a fit: write, open, verify and diagnose it. Never imports PyMC."""
