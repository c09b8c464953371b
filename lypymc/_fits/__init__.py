"""The record in a fit: how it is written, opened, verified, diagnosed and shared.

Nothing here imports PyMC. `recording.py` says what a model writes into its fits, and `reader.py`
turns that into the `FitRecord` of `record.py`, from which every answer starts.
"""
