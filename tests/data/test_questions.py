"""A patient's columns, in the words that a user has for them."""

import pymc as pm
import pytest

import lypymc as lp
from tests.helpers import fit_at, random_table


def fit_by(cohort, column, labels):
    """Make a fit of one level, whose rate differs between the labels of a column."""
    rates = {label: [0.1 * i] for i, label in enumerate(labels, 1)}
    with pm.Model() as model:
        spread = lp.Spread(lp.Graph(levels=["II"]), b_ipsi=lp.by(column, rates))
        lp.observe(cohort, spread, times=lp.binomial_times(pm.Uniform("p")))
    return fit_at(model, {"p": 0.3})


def test_a_subsite_by_name_is_in_the_group_of_its_code():
    cohort = lp.read_cohort(random_table(3, 0).assign(subsite=["C09", "C32", "C02"]))
    groups = {"tonsil region": "C09", "oropharynx": "C01", "voice box": "C32"}
    fit = fit_by(cohort.group("site", "subsite", groups, other="rest"), "site", [*groups, "rest"])

    def risk(subsite):
        return lp.risk(fit, subsite=subsite).item()

    names = ("Tonsil", "glottis", "lip", "oropharynx")
    codes = ("C09", "C32.0", "C00", "C01")
    assert list(map(risk, names)) == list(map(risk, codes))
    assert len(set(map(risk, names))) == 4
    with pytest.raises(lp.InputError, match="cannot place the subsite 'tonsl'"):
        risk("tonsl")


def test_a_subsite_that_contradicts_a_group_of_groups_is_refused():
    cohort = lp.read_cohort(random_table(3, 0).assign(subsite=["C09", "C01", "C32"]))
    cohort = cohort.group("site", "subsite", {"tonsil": "C09", "base": "C01", "larynx": "C32"})
    cohort = cohort.group("region", "site", {"upper": ["tonsil", "base"], "lower": "larynx"})
    fit = fit_by(cohort, "region", ["upper", "lower"])
    with pytest.raises(lp.InputError, match="The site tonsil is not in the region lower"):
        lp.risk(fit, subsite="C09", region="lower")
