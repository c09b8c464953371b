"""The words in which a variant is written, the standard models, and model files.

`spread.py`, `shifts.py` and `paper.py` hold the words. `observing.py` holds `observe`, whose steps
lead to the other files, so start there.
"""
