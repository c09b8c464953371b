"""From the cells of a sheet to patients' columns and findings."""
