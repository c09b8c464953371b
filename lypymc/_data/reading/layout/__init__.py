"""Find where a sheet has its header and its patients, and what each column means.

The steps are `header.py`, `rows.py`, `roles.py` and `sites.py`, in this order. `grid.py` has the
records that they pass on.
"""
