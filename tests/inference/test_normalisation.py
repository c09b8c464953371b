"""The evidence has its constant, or is refused."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.distributions.transforms import Interval
from scipy import stats

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.evidence import normalisation
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import sample
from tests.inference.test_tape import SCALAR, scalar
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


def listed_as(rv):
    """Return the name under which the lists of normalised families have this variable's."""
    name = type(rv.owner.op).__name__
    return name.strip("_").removesuffix("RV").removeprefix("CustomSymbolicDistRV_")


def test_each_listed_family_of_numbers_integrates_to_one():
    names = set()
    grid = np.linspace(-12, 12, 40_001)
    for family in SCALAR.keys() - {"VonMises"}:
        with pm.Model() as model:
            names.add(listed_as(scalar(family, NUMBERS, "x", shape=len(grid))))
        # On the sampler's scale, with the Jacobian, and stretched to take in heavy tails.
        value = np.sinh(grid) + 0.5
        (logp,) = evaluate(model.logp(sum=False), {model.value_vars[0]: value})
        mass = np.trapezoid(np.nan_to_num(np.exp(logp)) * np.cosh(grid), grid)
        assert mass == pytest.approx(1, abs=1e-3), family
    assert names == set(normalisation._SCALAR.split())


def test_each_listed_family_of_counts_sums_to_one():
    names = {"Multinomial", "DirichletMultinomial"}
    for family, numbers in COUNTS.items():
        rv = getattr(pm, family).dist(*numbers)
        names.add(listed_as(rv))
        (logp,) = evaluate([pm.logp(rv, np.arange(-10, 200))])
        assert np.exp(logp).sum() == pytest.approx(1), family
    splits = np.column_stack([range(6), range(5, -1, -1)])
    for rv in (pm.Multinomial.dist(5, [0.3, 0.7]), pm.DirichletMultinomial.dist(5, [1.4, 2.2])):
        assert np.exp(evaluate([pm.logp(rv, splits)])[0]).sum() == pytest.approx(1)
    assert names == set(normalisation._COUNTS.split())


RING = np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0)
DATA = np.linspace(-1, 1, 20)


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda: pm.Uniform("x", default_transform=Interval(0.2, 0.5), initval=0.3), "its support"),
        (
            lambda: pm.Normal("x", transform=pm.distributions.transforms.log, initval=1),
            "its support",
        ),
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
def test_an_unlisted_density_passes_if_it_integrates_to_one():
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
