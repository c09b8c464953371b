"""The evidence has its constant, or is refused."""

import re

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.distributions import multivariate
from pymc.distributions.transforms import Interval, log, logodds, ordered
from scipy import stats

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.evidence.mass import measure_mass
from lypymc._inference.evidence.normalisation import check_normalised
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import sample
from tests.inference.test_tape import SCALAR, SPD, scalar
from tests.monte_carlo import SEED, assert_within, noisy_pareto_k

NUMBERS = (0.3, 1.4, 2.2, 0.6)
COUNTS = {
    "Bernoulli": (0.3,),
    "BetaBinomial": (1.4, 2.2, 9),
    "Binomial": (9, 0.3),
    "Categorical": ([0.2, 0.3, 0.5],),
    "DiracDelta": (3,),
    "DiscreteUniform": (-2, 5),
    "DiscreteWeibull": (0.6, 1.4),
    "Geometric": (0.3,),
    "HyperGeometric": (20, 7, 5),
    "NegativeBinomial": (1.4, 2.2),
    "Poisson": (2.2,),
}


def test_each_plain_family_of_numbers_integrates_to_one():
    grid = np.linspace(-12, 12, 40_001)
    for family in SCALAR.keys() - {"VonMises"}:
        with pm.Model() as model:
            scalar(family, NUMBERS, "x", shape=len(grid))
        # On the sampler's scale, with the Jacobian, and stretched to take in heavy tails.
        value = np.sinh(grid) + 0.5
        (logp,) = evaluate(model.logp(sum=False), {model.value_vars[0]: value})
        mass = np.trapezoid(np.nan_to_num(np.exp(logp)) * np.cosh(grid), grid)
        assert mass == pytest.approx(1, abs=1e-3), family


def test_each_family_of_counts_sums_to_one():
    for family, numbers in COUNTS.items():
        rv = getattr(pm, family).dist(*numbers)
        (logp,) = evaluate([pm.logp(rv, np.arange(-10, 200))])
        assert np.exp(logp).sum() == pytest.approx(1), family
    splits = np.column_stack([range(6), range(5, -1, -1)])
    for rv in (pm.Multinomial.dist(5, [0.3, 0.7]), pm.DirichletMultinomial.dist(5, [1.4, 2.2])):
        assert np.exp(evaluate([pm.logp(rv, splits)])[0]).sum() == pytest.approx(1)


def mass_of(declare):
    """Return the measured mass of the variable x that a function declares."""
    with pm.Model() as model:
        declare()
    return measure_mass(Density(model), model["x"])


def doubts_about(declare):
    with pm.Model() as model:
        declare()
    return check_normalised(Density(model))


def lkj(n, sd_dist):
    return pm.LKJCholeskyCov("x", n=n, eta=1, sd_dist=sd_dist, compute_corr=False)


PROPER = {
    "dirichlet": lambda: pm.Dirichlet("x", [0.5, 1, 4], shape=(2, 3)),
    "mv_normal": lambda: pm.MvNormal("x", pm.Normal("m"), SPD),
    "zero_sum": lambda: pm.ZeroSumNormal("x", pm.HalfNormal("s"), shape=4),
    "heavy_tails": lambda: pm.MvStudentT("x", nu=2, mu=np.zeros(3), scale=SPD),
    "lkj": lambda: lkj(6, pm.HalfCauchy.dist(1)),
    "walk": lambda: pm.GaussianRandomWalk("x", init_dist=pm.Normal.dist(), steps=4),
    "truncated": lambda: pm.Truncated("x", pm.Gamma.dist(2, 5), upper=0.4),
    "narrow_and_far": lambda: pm.NormalMixture("x", [0.5, 0.5], [0, 30], [0.001, 10]),
    "near_both_bounds": lambda: pm.Mixture("x", [0.5, 0.5], pm.Beta.dist([0.1, 5], [5, 0.1])),
    "own_interval": lambda: pm.Beta("x", 2, 2, default_transform=Interval(0, 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROPER)
def test_a_proper_prior_has_the_mass_one(name):
    # The oldest PyMC that we allow has a wrong constant there, which must show.
    is_wrong = name.startswith("lkj") and pm.__version__.startswith("6.3.")
    assert mass_of(PROPER[name]).is_one != is_wrong


ON_LOG_ODDS = {"default_transform": logodds, "initval": 0.5}
PARTLY_SEEN = {
    "spike": (
        lambda: pm.Mixture("x", [0.3, 0.7], [pm.DiracDelta.dist(0.0), pm.Normal.dist()], initval=1),
        0.7,
    ),
    "spike_beside_a_long_tail": (
        lambda: pm.Mixture(
            "x", [0.1, 0.9], [pm.DiracDelta.dist(0.0), pm.Beta.dist(0.1, 5)], **ON_LOG_ODDS
        ),
        0.9,
    ),
    "censored": (lambda: pm.Censored("x", pm.Normal.dist(), -2, None), stats.norm.cdf(2)),
    "narrowed": (lambda: pm.Uniform("x", default_transform=Interval(0.2, 0.5), initval=0.3), 0.3),
    "ordered": (lambda: pm.Normal("x", shape=3, transform=ordered, initval=[0, 1, 2]), 1 / 6),
    "negative_scales": (lambda: lkj(2, pm.Normal.dist(1, 1, shape=2)), stats.norm.cdf(1) ** 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTLY_SEEN)
@pytest.mark.filterwarnings("ignore::pymc.distributions.mixture.MixtureTransformWarning")
def test_the_part_of_a_prior_that_the_sampler_sees_is_measured(name):
    declare, share = PARTLY_SEEN[name]
    mass = mass_of(declare)
    assert not mass.is_one
    assert_within(mass.value, share, np.sqrt(share * (1 - share) / 2000), df=np.inf)
    with pytest.raises(lp.InputError, match=f"the mass {mass.value:.3g}"):
        doubts_about(declare)


def test_a_wrong_constant_in_pymc_is_noticed(monkeypatch):
    right = multivariate._lkj_normalizing_constant
    monkeypatch.setattr(multivariate, "_lkj_normalizing_constant", lambda *x: right(*x) + 0.5)
    with pytest.raises(lp.InputError, match="normalising constant"):
        doubts_about(lambda: lkj(3, pm.Exponential.dist(1)))


def test_a_prior_that_gives_another_invalid_parameters_is_doubted():
    (doubt,) = doubts_about(lambda: pm.Normal("x", 0, pm.Normal("scale", 0.5, 1)))
    share = int(re.match(r"About (\d+)% of the prior", doubt)[1]) / 100
    wanted = stats.norm.cdf(-0.5)
    assert_within(share, wanted, np.sqrt(wanted * (1 - wanted) / 200), df=np.inf)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: pm.Dirichlet("x", np.full(4, 0.01)),
        lambda: pm.ZeroSumNormal("x", shape=500),
        lambda: pm.Normal("x", tau=pm.Gamma("precision", 0.001, 0.001)),
        lambda: pm.Uniform("x", pm.Uniform("low"), 1),
    ],
)
def test_priors_at_the_edge_of_the_numbers_raise_no_doubt(declare):
    assert doubts_about(declare) == []


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_what_cannot_be_measured_is_doubted():
    (doubt,) = doubts_about(lambda: pm.MvNormal("y", 0, SPD, observed=np.array([1, np.nan, 2])))
    assert "could not be confirmed" in doubt


RING = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
DATA = np.linspace(-1, 1, 20)


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda: pm.Uniform("x", default_transform=Interval(0.2, 0.5), initval=0.3), "its support"),
        (lambda: pm.Normal("x", transform=log, initval=1), "its support"),
        (lambda: pm.Dirichlet("x", np.ones(3), default_transform=None), "no evidence"),
        (lambda: pm.CAR("x", np.zeros(4), RING, alpha=0.5, tau=1.0), "normalising constant"),
        (lambda: pm.ICAR("x", RING), "normalising constant"),
        (lambda: pm.CustomDist("x", logp=lambda x: -(x**2)), "normalising constant"),
        (lambda: pm.Normal("y", pm.Normal("x"), observed=DATA, total_size=200), "total_size"),
        (
            lambda: pm.Normal("y", pm.Normal("x"), observed=pm.Minibatch(DATA, batch_size=5)),
            "minibatch",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:total_size not provided")
def test_a_wrong_constant_is_refused(declare, words):
    with pm.Model(), pytest.raises(lp.InputError, match=words):
        lp.evidence(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": declare().ndim})}))


def coin(prior):
    with pm.Model() as model:
        pm.Binomial("k", 20, prior(), observed=7)
    return model


@noisy_pareto_k
def test_a_users_density_passes_if_it_integrates_to_one():
    logodds = pm.distributions.transforms.logodds
    model = coin(
        lambda: pm.CustomDist(
            "p", logp=lambda p: pm.math.log(2 * p), transform=logodds, initval=0.5
        )
    )
    fit = sample(Density(model), draws=1000, tune=200, chains=2, seed=SEED)
    result = lp.evidence(fit, model, seed=SEED)
    assert_within(result.log_evidence, stats.betabinom.logpmf(7, 20, 2, 1), result.se)


@noisy_pareto_k
@pytest.mark.filterwarnings("ignore:Bridge sampling gives")
def test_draws_of_another_model_are_told_whatever_the_sampler_recorded():
    model = coin(lambda: pm.Beta("p", 1, 1))
    other = coin(lambda: pm.Beta("p", 30, 30))
    fit = sample(Density(model), draws=1000, tune=200, chains=2, seed=SEED)
    fit["sample_stats"]["lp"] = -fit["sample_stats"]["lp"]  # As NumPyro has it.
    result = lp.evidence(fit, model, seed=SEED)
    assert_within(result.log_evidence, -np.log(21), result.se)
    with pytest.raises(lp.InputError, match="another model"):
        lp.evidence(fit, other)
    del fit["sample_stats"]
    with pytest.warns(lp.LypymcWarning, match="do not follow this model's posterior"):
        lp.evidence(fit, other, seed=SEED)
