"""The search for the arcs that the data support."""
