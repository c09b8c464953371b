"""The tape gives the value and gradient that PyMC compiles, or else it hands over to PyTensor."""

import re

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.conditional import ifelse
from scipy import special, stats

from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate, lowered
from lypymc._inference.tape import instructions

# Each takes a real number, two positive ones and a probability.
SCALAR = {
    "Normal": lambda m, s, t, p: (m, s),
    "Uniform": lambda m, s, t, p: (-s, 1 + t),
    "TruncatedNormal": lambda m, s, t, p: dict(mu=m, sigma=s, lower=-t, upper=1 + p),
    "HalfNormal": lambda m, s, t, p: (s,),
    "Wald": lambda m, s, t, p: (s, t),
    "Beta": lambda m, s, t, p: (s, t),
    "Kumaraswamy": lambda m, s, t, p: (s, t),
    "Exponential": lambda m, s, t, p: (s,),
    "Laplace": lambda m, s, t, p: (m, s),
    "AsymmetricLaplace": lambda m, s, t, p: dict(kappa=s, mu=m, b=t),
    "LogNormal": lambda m, s, t, p: (m, s),
    "StudentT": lambda m, s, t, p: dict(nu=t, mu=m, sigma=s),
    "SkewStudentT": lambda m, s, t, p: dict(a=s, b=t, mu=m, sigma=p),
    "HalfStudentT": lambda m, s, t, p: (t, s),
    "Pareto": lambda m, s, t, p: (s, p / 4),
    "Cauchy": lambda m, s, t, p: (m, s),
    "HalfCauchy": lambda m, s, t, p: (s,),
    "Gamma": lambda m, s, t, p: (s, t),
    "InverseGamma": lambda m, s, t, p: (s, t),
    "ChiSquared": lambda m, s, t, p: (s,),
    "Weibull": lambda m, s, t, p: (s, t),
    "ExGaussian": lambda m, s, t, p: dict(mu=m, sigma=s, nu=t),
    "VonMises": lambda m, s, t, p: (m, s),
    "SkewNormal": lambda m, s, t, p: dict(alpha=t - 1, mu=m, sigma=s),
    "Triangular": lambda m, s, t, p: dict(lower=-s, c=p, upper=1 + t),
    "Gumbel": lambda m, s, t, p: (m, s),
    "Rice": lambda m, s, t, p: (s, t),
    "Logistic": lambda m, s, t, p: (m, s),
    "LogitNormal": lambda m, s, t, p: (m, s),
    "Moyal": lambda m, s, t, p: (m, s),
}
SPD = np.array([[2, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1.5]])


def scalar(family, numbers, *name, **options):
    """Return a variable of the model if a name is given, and otherwise a distribution."""
    declare = getattr(pm, family) if name else getattr(pm, family).dist
    arguments = SCALAR[family](*numbers)
    if isinstance(arguments, dict):
        return declare(*name, **arguments, **options)
    return declare(*name, *arguments, **options)


def free_numbers():
    """Declare a real number, two positive ones and a probability."""
    m, s, t, p = pm.Flat("numbers", shape=4)
    return m, pt.exp(s), pt.exp(t), pt.sigmoid(p)


def compiled_by_pymc(density):
    """Return the function that PyMC's own NUTS calls, with the linker that compiles fastest."""
    names = [value.name for value in density.model.value_vars]
    start = dict(zip(names, density.split(density.centre), strict=True))
    function = density.model.logp_dlogp_function(
        ravel_inputs=True, initial_point=start, mode="FAST_COMPILE"
    )
    function.set_extra_values({})
    return np.errstate(all="ignore")(function)


def points_around(centre):
    """Return four points in opposite pairs, so that a condition on a sign goes both ways."""
    offsets = np.random.default_rng(1).normal(0, 0.8, (2, len(centre)))
    return centre + np.concatenate([offsets, -offsets])


def assert_as_pymc(model):
    """Hold the tape against PyMC's compiled function, and against the graph as PyMC wrote it."""
    density = Density(model)
    assert density.program is not None, density.obstacle
    by_pymc = compiled_by_pymc(density)
    inputs, (logp,) = lowered(model.value_vars, [model.logp()])
    for point in points_around(density.centre):
        value, gradient = density.with_gradient()(point)
        expected_value, expected_gradient = by_pymc(point)
        (as_written,) = evaluate([logp], dict(zip(inputs, density.split(point), strict=True)))
        # NaN or an infinity on both sides would count as agreement.
        assert np.isfinite([value, *gradient]).all()
        np.testing.assert_allclose(value, expected_value, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(value, as_written, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(gradient, expected_gradient, rtol=1e-7, atol=1e-8)


def assert_left_to_pytensor(model, obstacle):
    """A fault in tracing also leaves no program, so the reason must be the expected one."""
    density = Density(model)
    assert density.program is None
    assert re.fullmatch(obstacle, density.obstacle)


@pytest.mark.slow
@pytest.mark.parametrize("family", SCALAR)
def test_each_distribution_as_prior_and_likelihood(family):
    options = {}
    if family == "LogitNormal":  # PyMC gives this one no transform.
        options["transform"] = pm.distributions.transforms.logodds
    with pm.Model() as model:
        numbers = free_numbers()
        scalar(family, numbers, "x", shape=2, **options)
        scalar(family, numbers, "y", observed=[0.3, 0.9])
    if family in ("VonMises", "Rice"):
        # The tape lacks Bessel functions. Which one PyMC takes may depend on its version.
        assert_left_to_pytensor(model, "I[0v]e?")
    else:
        assert_as_pymc(model)


def lkj_cov(eta):
    return pm.LKJCholeskyCov("c", n=3, eta=eta, sd_dist=pm.Exponential.dist(1))[0]


ROWS = np.array([[0.1, -0.4, 1], [0.7, 0.2, -1]])
COMPOSED = {
    "lkj_cov": lambda m, s, t, p: pm.MvNormal("x", m, chol=lkj_cov(s), shape=(2, 3)),
    "lkj_corr": lambda m, s, t, p: pm.MvNormal(
        "y", m, chol=s * pm.LKJCorr("c", n=3, eta=t), observed=ROWS
    ),
    "precision": lambda m, s, t, p: pm.MvNormal("x", m, tau=SPD + s * np.eye(3)),
    "wishart": lambda m, s, t, p: pm.MvStudentT(
        "y", nu=s, mu=m, scale=t * pm.Wishart("w", 5, SPD), observed=ROWS
    ),
    "matrix": lambda m, s, t, p: pm.MatrixNormal(
        "y", m + 0 * ROWS, rowcov=s * np.eye(2), colcov=t * SPD, observed=ROWS
    ),
    "dirichlet": lambda m, s, t, p: pm.Multinomial(
        "y", 5, pm.Dirichlet("x", pt.stack([s, t, p])), observed=[1, 0, 4]
    ),
    "sticks": lambda m, s, t, p: pm.StickBreakingWeights("x", s, 3),
    "zero_sum": lambda m, s, t, p: pm.ZeroSumNormal("x", s, n_zerosum_axes=2, shape=(2, 3)),
    "walk": lambda m, s, t, p: pm.GaussianRandomWalk(
        "x", m, s, init_dist=pm.Normal.dist(), steps=3
    ),
    "ar": lambda m, s, t, p: pm.AR("x", [m, p], s, init_dist=pm.Normal.dist(), steps=3),
    "mixture": lambda m, s, t, p: pm.NormalMixture("x", [p, 1 - p], [m, 0], [s, t]),
    "truncated": lambda m, s, t, p: pm.Truncated("x", pm.Logistic.dist(m, s), -t, p),
    "tail": lambda m, s, t, p: pm.TruncatedNormal("x", m, 1, lower=40 + s, initval=45),
    "censored": lambda m, s, t, p: pm.Censored(
        "y", pm.Normal.dist(m, s), 0, 1, observed=[0, 0.4, 1]
    ),
    "counts": lambda m, s, t, p: (
        pm.ZeroInflatedNegativeBinomial("a", p, mu=s, alpha=t, observed=[0, 3]),
        pm.BetaBinomial("b", s, t, 5, observed=[0, 3]),
        pm.OrderedProbit("c", m, pt.stack([-s, t]), observed=[0, 1, 2]),
        pm.OrderedLogistic("d", m, pt.stack([-s, t]), observed=[0, 1, 2]),
    ),
    "ordered": lambda m, s, t, p: pm.Normal(
        "x", m, shape=3, transform=pm.distributions.transforms.ordered, initval=[0, 1, 2]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMPOSED)
def test_vectors_and_composed_distributions(name):
    with pm.Model() as model:
        COMPOSED[name](*free_numbers())
    assert_as_pymc(model)


@pytest.mark.slow
def test_variables_with_named_dimensions():
    with pm.Model(coords={"a": range(3), "b": range(2)}) as model:
        rate = pmd.Beta("rate", 2, pmd.HalfNormal("s"), dims=("b", "a"))
        shift = pmd.ZeroSumNormal("shift", core_dims="a", dims="a") * pmd.Uniform("u", 0, 2)
        mean = pmd.Deterministic("mean", (rate + shift).transpose("a", "b"))
        pmd.Normal("y", mean, observed=pmd.as_xtensor(ROWS, dims=("b", "a")))
    assert_as_pymc(model)
    density = Density(model)
    points = np.random.default_rng(0).normal(size=(5, len(density.centre)))
    draws = density.constrain(points)
    shift = draws["shift"] * draws["u"][:, None]
    np.testing.assert_allclose(draws["mean"], draws["rate"].mT + shift[..., None])
    np.testing.assert_allclose(density.unconstrain(draws), points)


def unit(a):
    return pt.sigmoid(a)


# Each takes a free matrix of 3 by 3.
OPERATIONS = {
    "hyperbolic": lambda a: [pt.tanh(a), pt.sinh(a), pt.cosh(a), pt.arctanh(unit(a))],
    "circular": lambda a: [pt.sin(a), pt.cos(a), pt.tan(a), pt.arctan(a), pt.arctan2(a, a.T + 1)],
    "probit": lambda a: [pm.math.probit(unit(a)), pm.math.invprobit(a), pt.erfinv(pt.tanh(a))],
    "errors": lambda a: [pt.erf(a), pt.erfc(a), pt.erfcx(a), pt.gammaln(a)],
    "logs": lambda a: [pt.log2(unit(a)), pt.log10(unit(a)), pt.exp2(a), pt.log1mexp(-(a**2))],
    "soft": lambda a: [pt.logsumexp(a, 0), pm.math.softmax(a, 1), pt.logaddexp(a, a.T)],
    "steps": lambda a: [a * pt.floor(a), a * pt.ceil(a), pt.clip(a, -0.5, 0.4), abs(a), pt.sign(a)],
    "reductions": lambda a: [a.max(0), a.min(), a.prod(1), a.std(0), a.cumsum(), pt.sort(a, 0)],
    "flags": lambda a: [a * ((a > 0) | (a.T > 0)), pt.concatenate([a > 0, a < 1]), (a > 0).sum(0)],
    "comparisons": lambda a: [
        # On the diagonal both sides are equal, which tells a strict comparison from a loose one.
        *(a * compare(a, a.T) for compare in (pt.lt, pt.le, pt.gt, pt.ge, pt.eq, pt.neq)),
        a * (~(a > 0) & (a.T > 0)),
        a * pt.isnan(pt.log(a)),
        a * pt.isinf(1 / (a - a.T)),
    ],
    "powers": lambda a: [a**3, unit(a) ** -2, unit(a) ** a.T, pt.reciprocal(a), pt.expm1(a)],
    "increments": lambda a: [
        a[1:].inc(a[0] ** 2),
        a[[0, 2, 0]].inc(a**2),
        pt.zeros((2, 3))[[0, 0, 1], [1, 1, 2]].inc(a[0]),
        a[np.eye(3, dtype=bool)].inc(a[0, 1]),
        a[:, 0].set(a[1]),
    ],
    "moves": lambda a: [pt.diag(a), pt.diag(a[0]), pt.tril(a), pt.roll(a, 1), pt.tile(a, 2)],
    "repeats": lambda a: [pt.repeat(a, 2, 0), pt.repeat(a[0], [1, 0, 2]), pt.pad(a, 1), pt.diff(a)],
    "products": lambda a: [pt.outer(a[0], a[1]), pt.einsum("ij,kj", a, a), pt.stack([a, a.T]) @ a],
    "solving": lambda a: [pt.linalg.solve(a, a[0] ** 2), pt.linalg.inv(a), pt.linalg.det(a)],
    "pivoting": lambda a: [pt.linalg.inv(pt.diag(a[0])[::-1])],
    "triangles": lambda a: [
        root := pt.linalg.cholesky(a @ a.T + SPD, lower=False),
        pt.linalg.solve_triangular(root, a, lower=False, unit_diagonal=True),
        pt.linalg.cho_solve((root, False), a[0]),
        pt.linalg.solve(a @ a.T + SPD, a[0], assume_a="pos"),
    ],
    "branches": lambda a: [ifelse(a[0, 0] > 0, a**2, pt.exp(a)), pt.switch(a > 0, a, a.T)],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_tensor_operations(name):
    with pm.Model() as model:
        for i, result in enumerate(OPERATIONS[name](pm.Normal("a", shape=(3, 3)))):
            # The weights differ between entries, which shows an entry in the wrong place. They also
            # differ between results, or else errors in erf and erfc, whose sum is 1, would cancel.
            weights = (1 + i) * pt.sqrt(2.0 + pt.arange(result.size))
            pm.Potential(f"term{i}", (weights * result.ravel()).sum())
    assert_as_pymc(model)


def test_setting_one_place_twice_gives_the_overwritten_value_no_slope():
    """Here the tape and PyTensor differ, and the slopes of PyMC's own value side with the tape."""
    with pm.Model() as model:
        x = pm.Flat("x", shape=3)
        # The result is [x[2], x[1]], since x[2] overwrites x[0].
        pm.Potential("term", pt.zeros(2)[[0, 1, 0]].set(x) @ np.array([2.0, 3.0]))
    density = Density(model)
    assert density.program is not None
    by_pymc = compiled_by_pymc(density)
    point = np.array([0.3, -0.7, 1.1])
    differences = [
        (by_pymc(point + step)[0] - by_pymc(point - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)
    ]
    _, gradient = density.with_gradient()(point)
    np.testing.assert_allclose(gradient, differences, atol=1e-9)
    assert gradient.tolist() == [0, 3, 2]
    assert by_pymc(point)[1].tolist() == [2, 3, 2], "If this is mended, update docs/checks.md."


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("erfcx", [-20, -1, 0, 3, 24.9, 25.1, 1e3, 1e200, np.inf]),
        ("erfcinv", [-1, 0, 1e-300, 1e-20, 0.01, 0.999, 1, 1.5, 2 - 1e-12, 2, 3, np.nan]),
    ],
)
def test_special_functions_far_out(name, points):
    with pm.Model() as model:
        pm.Potential("term", getattr(pt, name)(pm.Flat("x", initval=1)))
    density = Density(model)
    assert density.program is not None
    values = density.logp(np.array(points, float)[:, None])
    np.testing.assert_allclose(values, getattr(special, name)(points), rtol=1e-12)


@pytest.mark.parametrize("guard", ["mixture", "switch", "ifelse"])
def test_a_failed_check_spoils_only_its_own_branch(guard):
    with pm.Model() as model:
        x = pm.Flat("x", initval=1)
        # At x = -1, the first has a negative scale, and the second a slope of 2.
        parts = [pm.Normal.dist(0, x), pm.Normal.dist(x, 1)]
        if guard == "mixture":
            pm.Mixture("y", [0.5, 0.5], parts, observed=1.0)
        else:
            choose = pt.switch if guard == "switch" else ifelse
            pm.Potential("y", choose(x > 0, *(pm.logp(part, np.float64(1)) for part in parts)))
    density = Density(model)
    assert density.program is not None
    value, gradient = density.with_gradient()(np.array([-1.0]))
    weight = 0.5 if guard == "mixture" else 1
    assert value == pytest.approx(np.log(weight * stats.norm.pdf(1, loc=-1)))
    assert gradient == pytest.approx([2])


def test_a_sum_of_conditions_is_left_to_pytensor():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Normal("y", x * ((x > -5) + (x > -6)), observed=1.0)
    assert_left_to_pytensor(model, "a sum of conditions")


def test_a_program_with_a_wrong_value_is_never_used(monkeypatch):
    with pm.Model() as model:
        # The two functions agree at the starting point, so a check there would not do.
        pm.Potential("term", pt.sin(pm.Flat("x")))
    monkeypatch.setitem(instructions._ONE_INSTRUCTION, "Sin", instructions._ONE_INSTRUCTION["Tanh"])
    assert_left_to_pytensor(model, "an exact match of PyTensor's value")


def test_graphs_that_the_interpreter_leaves_to_pytensor():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        lazy = ifelse(x[0] < 100, x[0], x[(x[0] ** 2 + 7).astype(int)])
        powers = pytensor.scan(pt.mul, None, x[1], x[0], n_steps=3, return_updates=False)
        pm.Uniform("u", lazy, lazy + 1)
        pm.Normal("y", pm.Deterministic("powers", powers).sum(), observed=0)
        pm.Deterministic("noise", x[0] * 0 + pm.Normal.dist())
    assert_left_to_pytensor(model, "Scan")
    density = Density(model)
    points = np.random.default_rng(0).normal(size=(6, 3))
    draws = density.constrain(points)
    np.testing.assert_allclose(draws["u"], points[:, 0] + special.expit(points[:, 2]))
    np.testing.assert_allclose(draws["powers"], points[:, 1:2] * points[:, :1] ** [1, 2, 3])
    assert len(set(draws["noise"])) == 6
    np.testing.assert_allclose(density.unconstrain(draws), points)
