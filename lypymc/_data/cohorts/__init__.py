"""A cohort of patients, and what can be done with one.

Users hold a `Cohort` (cohort.py). The other packages work on the `CohortRecord` inside it
(record.py), whose `Readings` (readings.py) give the findings at the levels of a graph. The other
files each do one job on a record: select, group, rearrange readings, summarise or write.
"""
