"""Reading a file: from bytes to a sheet, its columns, and a cohort."""
