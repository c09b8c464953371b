"""Bounds for random results. A seed gives other draws on another processor, so none is tuned."""

import os

import arviz as az
import numpy as np
import pytest
from scipy import stats

# Tests add small numbers to it, so that no two values share a seed.
SEED = 1000 * int(os.environ.get("LYPYMC_SEED", "0"))
# The chance that a correct product fails one test, shared among the test's comparisons.
ALARM = 1e-4
# An error that is estimated from the draws is itself uncertain, by about 10%: a t distribution.
ESTIMATED = 50
DRAWS = ("chain", "draw")


def z(comparisons=1, df=np.inf):
    """The number of standard errors that any of the comparisons exceeds with chance `ALARM`."""
    return stats.t.isf(ALARM / 2 / comparisons, df)


def assert_within(found, wanted, error, *, allowance=0, among=None, df=ESTIMATED):
    """`allowance` is for a systematic difference, and `among` counts all the test's comparisons."""
    gap = np.abs(np.asarray(found - wanted, float))
    bound = np.asarray(allowance + z(among or gap.size, df) * error, float)
    assert (gap <= bound).all(), f"{found} differs from {wanted} by {gap / bound} of the bound"


def summary(fit, names=None):
    """Has `mean` and `sd`, and their errors `mcse_mean` and `mcse_sd`."""
    return az.summary(fit, var_names=names, round_to="none")


def assert_same_means(first, second, *, bias=0, among=None):
    """For summaries of independent runs. `bias` is in posterior standard deviations."""
    error = np.hypot(first["mcse_mean"], second["mcse_mean"])
    assert_within(second["mean"], first["mean"], error, allowance=bias * first["sd"], among=among)


def assert_near_published(draws, published, among):
    """For the posterior mean of a probability that the paper gives to a tenth of a percent."""
    # The paper's posterior is a fifth too narrow, which moves the mean of a skewed one.
    rounding, their_sampler = 0.0005, min(0.25 * float(draws.std()), 0.0025)
    error = az.mcse(draws.transpose(*DRAWS).values)
    allowance = rounding + their_sampler
    assert_within(float(draws.mean()), published, error, allowance=allowance, among=among)


def sd_ratio_range(df, comparisons):
    """Where an estimated standard deviation lies, as a multiple of the true one."""
    return np.sqrt(np.array(stats.chi2.interval(1 - ALARM / comparisons, df)) / df)


def r_hat_bound(chains, ess, parameters):
    """State the `ess` that the sampler owes: a measured one falls when the chains disagree."""
    halves = 2 * chains
    between = stats.chi2.isf(ALARM / (2 * parameters), halves - 1) / (halves - 1)
    return np.sqrt(1 + between * halves / ess)


# Pareto k is estimated from a few draws in the tail, and now and then passes 0.7 by chance.
noisy_pareto_k = pytest.mark.filterwarnings(
    "ignore:Estimated shape parameter",
    "ignore:Importance sampling cannot confirm",
    "ignore:The exact evidence of 1 graphs",
)
