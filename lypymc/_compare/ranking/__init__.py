"""Several fits of the same patients: their ranking and their average."""
