"""Read what a user says about one patient, in the terms of a process.

columns.py reads the patient's columns, such as the T-category. patient.py reads the readings and
the midline status. patterns.py reads statements about the neck, such as "contra II and not III".
"""
