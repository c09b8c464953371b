"""What a fit answers: risk, prevalence and predictive checks. Never imports PyMC."""
