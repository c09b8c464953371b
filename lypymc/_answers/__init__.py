"""What a fit answers: risks, prevalences, predictive checks and volumes. Never imports PyMC.

Every answer is an expectation under the distribution of the hidden state, and takes four steps:

1. `query.py` (one patient) or `new_patients.py` (a cohort) reads patients in the terms of the fit.
   Patients who are alike in all that matters are computed once, as one *row*.
2. `strata.py` places each row in the strata of the process.
3. `findings.py` gives the probability of a row's findings in each state.
4. `hidden_state.py` evolves the draws, and sums over the states.

`bayes.py` shows how these make a risk, and `marks.py` says which numbers come from the prior.
"""
