"""Patient tables: read, check, select, form the consensus, write."""
