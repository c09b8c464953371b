"""Where a sheet has its header and its patients, and what each column means."""
