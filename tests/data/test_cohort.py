"""The consensus of a cohort, selections from it, and its summary."""

import numpy as np
import pandas as pd
import pytest

import lypymc as lp
from tests.helpers import random_cohort, random_table


def patient(**findings):
    return lp.read_cohort(pd.DataFrame([{"t_category": 1, "midline": None, **findings}]))


def ipsi_ii(cohort):
    """Return the consensus of the first patient at the ipsilateral level II."""
    return int(cohort.consensus(lp.Graph(levels="II"))[0, 0, 0])


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ({"CT_ipsi_II": False, "MRI_ipsi_II": True}, 0),  # 0.281 against 0.154
        ({"CT_ipsi_II": True, "MRI_ipsi_II": False}, 1),
        ({"CT_ipsi_II": True, "PET_ipsi_II": True, "pathology_ipsi_II": False}, 0),
        ({"CT_ipsi_II": None, "CT_ipsi_III": True}, -1),
        ({"CT_ipsi_IIa": False, "CT_ipsi_IIb": False}, 0),
        ({"CT_ipsi_IIa": False, "CT_ipsi_IIb": None}, -1),
        ({"CT_ipsi_IIa": None, "CT_ipsi_IIb": True}, 1),
        # Each column is settled before the roll-up.
        ({"CT_ipsi_IIa": True, "pathology_ipsi_IIa": False, "CT_ipsi_IIb": False}, 0),
    ],
)
def test_consensus(findings, expected):
    assert ipsi_ii(patient(**findings)) == expected


def test_changed_accuracy_and_a_tie():
    cohort = patient(CT_ipsi_II=True, MRI_ipsi_II=False)
    same = lp.Modality(sensitivity=0.8, specificity=0.8)
    assert ipsi_ii(cohort.with_modalities({"ct": same, "MRI": same})) == 0
    assert ipsi_ii(cohort) == 1
    assert cohort.with_modalities({"FNA": same}).modalities["FNA"].microscopic
    with pytest.raises(lp.InputError, match="no modality 'CTT'"):
        cohort.with_modalities({"CTT": same})
    with pytest.raises(lp.InputError, match=r"Write 81% as 0\.81"):
        lp.Modality(sensitivity=81, specificity=0.8)


def test_pools_tables_that_differ():
    first = pd.DataFrame([{"t_category": 1, "midline": True, "CT_ipsi_II": True, "age": 50}])
    second = pd.DataFrame([{"t_category": 4, "midline": None, "MRI_contra_Ia": False, "site": "x"}])
    cohort = lp.read_cohort(first, second)
    readings = cohort.readings
    assert readings.sel(modality="CT", side="ipsi", level="II").values.tolist() == [1, -1]
    assert readings.sel(modality="MRI", side="contra", level="Ia").values.tolist() == [-1, 0]
    assert (readings >= 0).sum() == 2
    assert cohort.labels("age") == [50, "unknown"]
    assert cohort.table.t_group.tolist() == ["early", "advanced"]


def test_select():
    table = random_table(50, 0)
    cohort = random_cohort(50, 0)
    wanted = lp.read_cohort(table[(table.age > 55) & (table.subsite == "C09.1")])
    for where in ("age > 55", lambda t: t.age > 55, cohort.table.age > 55, list(table.age > 55)):
        assert cohort.select(where, subsite="c09") == wanted
    assert wanted != cohort
    assert len(cohort.select("hpv_status")) == sum(v is True for v in table.hpv_status)
    with pytest.warns(lp.LypymcWarning, match="No patient has the subsite C19"):
        cohort.select(subsite="C01,C19")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"where": "age > 200"}, "leaves none"),
        ({"where": "aeg > 1"}, "The columns are"),
        ({"where": "hpv_status != 'no'"}, "holds values such as False"),
        ({"where": "t_category in ['T4']"}, "Compare it with one of that kind"),
        ({"where": "hospital >= '2015-01-01'"}, "has no order"),
        ({"where": "age"}, "True or False"),
        ({"where": [True]}, "each of the 50"),
        ({"subsite": "tonsil"}, "ICD-10"),
        ({"subsite": "C10"}, "They have: C01, C09, C32"),
    ],
)
def test_bad_selection(arguments, words):
    with pytest.raises(lp.InputError, match=words):
        random_cohort(50, 0).select(**arguments)


def test_summary_shows_text_as_text():
    cohort = random_cohort(20, 0).assign(hospital="<b>\x1b[31m")
    assert "Cohort of 20 patients" in repr(cohort)
    assert "\x1b" not in repr(cohort)
    assert "&lt;b&gt;" in cohort._repr_html_()


def test_a_cohort_cannot_be_changed_from_outside():
    cohort = random_cohort(20, 0)
    table = cohort.table
    table["age"] = 0
    cohort.readings.values[:] = 1
    assert cohort == random_cohort(20, 0)
    assert np.array_equal(cohort.assign(t_category=4).table.t_group, ["advanced"] * 20)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"arcs": "II-III,III-IV,IV-II"}, "cycle .*II -> III"),
        ({"arcs": "II-II"}, "cycle II -> II"),
        ({"arcs": "II-VI"}, "unknown level 'VI'"),
        ({"arcs": "II"}, "as in II-III"),
        ({"arcs": "I-II,i-ii"}, "given twice"),
        ({"levels": "II,2"}, "given twice"),
        ({"levels": [f"L{i}" for i in range(13)]}, "1 to 12 levels"),
    ],
)
def test_bad_graph(arguments, words):
    with pytest.raises(lp.InputError, match=words):
        lp.Graph(**arguments)
