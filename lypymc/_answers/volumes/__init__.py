"""From risks to the levels to treat.

A *volume* is the set of treated sites, and a *miss* is disease in any of the others, which are
*spared*. `missing.py` computes the chance of a miss, and `choosing.py` finds a volume in which it
is small enough. `one_patient.py` and `many_patients.py` hold the public functions.
"""
