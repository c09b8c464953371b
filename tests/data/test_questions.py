"""A patient's columns, in the words that a user has for them."""

import pymc as pm
import pytest

import lypymc as lp
from tests.helpers import fit_at, random_table


def test_a_subsite_by_name_is_in_the_group_of_its_code():
    cohort = lp.read_cohort(random_table(3, 0).assign(subsite=["C09", "C32", "C02"]))
    groups = {"tonsil region": "C09", "oropharynx": "C01", "voice box": "C32"}
    cohort, graph = cohort.group("site", "subsite", groups, other="rest"), lp.Graph(levels=["II"])
    with pm.Model() as model:
        rates = {name: [0.1 * i] for i, name in enumerate([*groups, "rest"], 1)}
        spread = lp.Spread(graph, b_ipsi=lp.by("site", rates))
        lp.observe(cohort, spread, times=lp.binomial_times(pm.Uniform("p")))
    fit = fit_at(model, {"p": 0.3})

    def risk(subsite):
        return lp.risk(fit, subsite=subsite).item()

    names, codes = ("Tonsil", "glottis", "lip", "oropharynx"), ("C09", "C32.0", "C00", "C01")
    assert list(map(risk, names)) == list(map(risk, codes))
    assert len(set(map(risk, names))) == 4
    with pytest.raises(lp.InputError, match="cannot place the subsite 'tonsl'"):
        risk("tonsl")
