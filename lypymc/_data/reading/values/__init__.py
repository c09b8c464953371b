"""Parse the cells of a sheet into the patients' columns and readings. Start at `table.py`."""
