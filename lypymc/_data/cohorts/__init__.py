"""Being a cohort: select, form the consensus, summarise, write."""
