"""Random models that combine all words of the process, each beside its definition in NumPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
from scipy.special import expit, logit
from scipy.stats import binom

import lypymc as lp
from lypymc._fits.parameter_files import nested
from lypymc._inference.density import parameter_axes
from lypymc._ops.distribution import observation_in
from tests import oracle
from tests.helpers import random_table

T_MAX = 3
KNOTS = [50, 58, 65]
SEXES = ["female", "male"]
# The gallery's variants of the process, each with its free parameters in order.
PROCESS_VARIANTS = {
    "arc_across": "t_across b_ipsi b_contra t alpha p_eps p_adv",
    "midline_distance": "b_contra at_midline changes b_ipsi t alpha p_eps p_adv",
    "trend": "trend b_ipsi b_contra t alpha p_eps p_adv",
    "tumor_volume": "p_adv if_small changes b_ipsi b_contra t alpha p_eps",
}
WORDS = [
    "across",
    "three states",
    "cascade",
    "steps",
    "trend",
    "slope by step",
    "curve",
    "components",
    "shifted times",
    "one group shifted",
    "raw readings",
    "given readings",
    "given midline",
]


@dataclass
class Case:
    """A model with values for its parameters, and the hidden distribution that they define."""

    model: pm.Model
    cohort: lp.Cohort
    graph: lp.Graph
    words: set
    arrays: dict

    @property
    def params(self):
        return {
            name: nested(self.arrays[name], axes)
            for name, axes in parameter_axes(self.model).items()
        }

    @property
    def columns(self):
        """The columns by which a patient may be described."""
        return dict(observation_in(self.model).layout.process.described)

    @property
    def modalities(self):
        raw = {"raw readings", "given readings"} & self.words
        return ["CT", "pathology"] if raw else ["pathology"]

    def rates(self, step, component, sex, age):
        x, words = self.arrays, self.words
        rates = {name: x[name] for name in x if name in lp.Spread.__annotations__}
        if "steps" in words:
            for name in rates.keys() - {"p_onset", "b_ipsi", "b_contra"}:
                rates[name] = x[name][step]
            rates["b_ipsi"] = x["b_ipsi"][SEXES.index(sex), step]
            rates["b_contra"] = x["b_contra"][step, SEXES.index(sex)]
        term = 0
        if "trend" in words:
            term = term + x["trend"] * (step - 1)
        if "slope by step" in words:
            term = term + (
                x["slope_unknown"] if age is None else x["slope"][step] * (age - 60) / 10
            )
        if "curve" in words:
            at_age = [np.interp(age or 0, KNOTS, values) for values in x["curve"].T]
            term = term + (
                x["curve_unknown"][SEXES.index(sex)] if age is None else np.array(at_age)
            )
        if "components" in words:
            term = term + x["class"][component]
        for name in ("b_ipsi", "b_contra", "b_crossed"):
            rates[name] = expit(logit(rates[name]) + term)
        if "trend" in words:
            rates["p_cross"] = expit(logit(rates["p_cross"]) + x["trend"] * (step - 1))
        return rates | {"cascade": "cascade" in words}

    def hidden(self, t_category, sex, age):
        """P(component, time, ipsi, contra, crossed). The age may be None."""
        p = self.arrays["p_adv"] if t_category >= 3 else 0.3
        if "one group shifted" in self.words and t_category >= 3:
            p = expit(logit(p) + self.arrays["later"][SEXES.index(sex)])
        if "shifted times" in self.words:
            term = 0.2 if age is None else np.interp(age, KNOTS, self.arrays["delay"])
            p = expit(logit(p) + term)
        times = binom.pmf(np.arange(T_MAX + 1), T_MAX, p)[:, None, None, None]
        mixing = [0.3, 0.7] if "components" in self.words else [1]
        steps = [[self.rates(k, c, sex, age) for k in range(T_MAX)] for c in range(len(mixing))]
        paths = [oracle.paths_by_time(self.graph, rates) for rates in steps]
        return np.array(
            [weight * times * joint for weight, joint in zip(mixing, paths, strict=True)]
        )

    @cached_property
    def patients(self):
        """Each patient's hidden distribution, readings (modality, side, level) and status."""
        readings = self.cohort.readings.sel(modality=self.modalities, level=list(self.graph.levels))
        table = self.cohort.table
        midline = table["midline"].to_numpy(int, na_value=-1)
        ages = table["age"].astype(object).where(table["age"].notna(), None)
        keys = list(zip(3 * (table["t_category"] >= 3), table["sex"], ages, strict=True))
        hidden = {key: self.hidden(*key) for key in set(keys)}
        return [
            (hidden[key], *rest) for key, *rest in zip(keys, readings.values, midline, strict=True)
        ]

    def weights(self, joint, readings, midline):
        accuracy = [self.cohort.modalities[name] for name in self.modalities]
        return oracle.given(joint, self.graph, readings, accuracy, midline)

    def log_likelihoods(self):
        logs = []
        for hidden, readings, midline in self.patients:
            joint = hidden.sum(axis=(0, 1))
            given = np.full_like(readings, -1)
            if "given readings" in self.words:
                given[0] = readings[0]
            status = midline if "given midline" in self.words else -1
            ratio = (
                self.weights(joint, readings, midline).sum()
                / self.weights(joint, given, status).sum()
            )
            logs.append(np.log(ratio))
        return np.array(logs)


def random_case(seed, words, n=8, missing=0.25):
    rng, words = np.random.default_rng(seed), set(words)
    if "across" in words:
        words.discard("three states")
    across = [arc for arc in ("II-II", "II-III", "III-II", "III-III") if rng.random() < 0.5]
    graph = lp.Graph(
        levels=rng.permutation(["II", "III"]), across=(across or ["III-II"]) * ("across" in words)
    )
    case = Case(pm.Model(), None, graph, words, {})
    table = random_table(n, seed, graph=graph, modalities=case.modalities, missing=missing)
    table["sex"] = np.resize(SEXES, n)
    table["age"] = np.resize([45, 55, np.nan, 55, 70], n)
    case.cohort = lp.read_cohort(table)

    def chance(name, *shape):
        case.arrays[name] = rng.uniform(0.05, 0.6, shape)
        return pm.Uniform(name, shape=shape)

    def effect(name, *shape):
        case.arrays[name] = rng.normal(0, 0.6, shape)
        return pm.Normal(name, shape=shape)

    def rate(name, *shape):
        return lp.by_step(chance(name, T_MAX, *shape)) if "steps" in words else chance(name, *shape)

    with case.model:
        rates = {
            "b_crossed": rate("b_crossed", 2),
            "t": rate("t", 1),
            "t_contra": rate("t_contra", 1),
        }
        rates |= {"p_cross": rate("p_cross"), "p_onset": chance("p_onset")}
        if "steps" in words:
            rates["b_ipsi"] = lp.by_step(lp.by("sex", chance("b_ipsi", 2, T_MAX, 2)))
            rates["b_contra"] = lp.by("sex", lp.by_step(chance("b_contra", T_MAX, 2, 2)))
        else:
            rates |= {"b_ipsi": chance("b_ipsi", 2), "b_contra": chance("b_contra", 2)}
        if "across" in words:
            rates["t_across"] = rate("t_across", len(graph.across))
        if "three states" in words:
            rates |= {"growth": rate("growth", 2), "t_micro": rate("t_micro", 1)}
        terms, options = [], {}
        if "trend" in words:
            terms.append(lp.by_step(effect("trend") * (np.arange(T_MAX) - 1)))
            rates["p_cross"] = lp.shift(rates["p_cross"], terms[0])
        if "slope by step" in words:
            per_year = lp.by_step(effect("slope", T_MAX) / 10)
            terms.append(lp.slope("age", per_year, at=60, missing=effect("slope_unknown", 2)))
        if "curve" in words:
            unknown = lp.by("sex", effect("curve_unknown", 2))
            terms.append(lp.curve("age", KNOTS, effect("curve", 3, 2), missing=unknown))
        if "components" in words:
            terms.append(lp.by("component", effect("class", 2)))
            options["mixing"] = [0.3, 0.7]
        p_adv = chance("p_adv")
        if "one group shifted" in words:
            p_adv = lp.shift(p_adv, lp.by("sex", effect("later", 2)))
        p = lp.by("t_group", {"early": 0.3, "advanced": p_adv})
        if "shifted times" in words:
            p = lp.shift(p, lp.curve("age", KNOTS, effect("delay", 3), missing=0.2))
        if len(case.modalities) == 2:
            options["readings"] = case.modalities
        if "given readings" in words:
            options["given"] = "CT"
        if "given midline" in words:
            options["midline"] = "given"
        spread = lp.shift(lp.Spread(graph, cascade="cascade" in words, **rates), *terms)
        lp.observe(case.cohort, spread, times=lp.binomial_times(p, t_max=T_MAX), **options)
    return case
