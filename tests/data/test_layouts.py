"""Clinics' own tables read as the flat table does, or get a message."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lypymc as lp
from lypymc._data import vocabulary
from tests.helpers import PUBLISHED, ROOT, fit_at
from tests.layouts import LAYOUTS, LEVELS, WHOLE_SIDES, MadeUpCohort

GRAPH = lp.Graph(levels=LEVELS)
STANDARD = "t_category,midline,CT_ipsi_II"


def delimited(sep, encoding):
    return lambda rows, path: rows.to_csv(
        path, sep=sep, encoding=encoding, header=False, index=False
    )


def frame(rows):
    return rows[1:].set_axis(rows.iloc[0].tolist(), axis=1).reset_index(drop=True)


def labelled(write):
    """Make a writer of short names and codes, whose meaning is in the file's labels."""

    def save(rows, path):
        table = frame(rows)
        coded = pd.DataFrame()
        value_labels = {}
        for i, title in enumerate(table):
            codes, texts = pd.factorize(table[title])
            coded[f"var{i}"] = np.where(texts[codes] == "", np.nan, codes)
            value_labels[f"var{i}"] = dict(enumerate(texts))
        write(coded, path, column_labels=list(table), variable_value_labels=value_labels)

    return save


GRIDS = {
    "comma": delimited(",", "utf-8"),
    "semicolon": delimited(";", "cp1252"),
    "tab": delimited("\t", "utf-16"),
    "xlsx": lambda rows, path: rows.to_excel(path, header=False, index=False, engine="openpyxl"),
    "ods": lambda rows, path: rows.to_excel(path, header=False, index=False, engine="odf"),
}
FRAMES = {
    "parquet": lambda rows, path: frame(rows).to_parquet(path),
    "dta": labelled(pyreadstat.write_dta),
    "sav": labelled(pyreadstat.write_sav),
}


def essentials(cohort):
    return cohort.table[["t_category", "midline"]].to_csv(), cohort.consensus(GRAPH).values.tolist()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("layouts")


@pytest.fixture
def read(tmp_path):
    """Read a table from a text in which | separates the rows."""

    def read(content, **options):
        (tmp_path / "t.csv").write_text(content.replace("|", "\n"), "utf-8")
        return lp.read_cohort(tmp_path / "t.csv", **options)

    return read


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=8)
@given(st.integers(0, 12), st.integers(0, 2**32), st.sampled_from(["comma", "semicolon", "tab"]))
def test_random_cohorts_read_back(folder, layout, n, seed, form):
    patients = MadeUpCohort(n, seed, whole_sides=layout in WHOLE_SIDES)
    GRIDS[form](LAYOUTS[layout](patients), folder / "t")
    cohort = lp.read_cohort(folder / "t")
    assert essentials(cohort) == essentials(lp.read_cohort(patients.flat()))
    np.testing.assert_array_equal(cohort.consensus(GRAPH), patients.findings)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_file_format(folder, layout):
    patients = MadeUpCohort(3, 0, whole_sides=layout in WHOLE_SIDES)
    rows = LAYOUTS[layout](patients)
    wanted = essentials(lp.read_cohort(patients.flat()))
    one_row = layout not in ("two rows", "levels below", "lymph-model")
    formats = GRIDS | (FRAMES if one_row else {})
    # Each of these two starts a process, so they take turns.
    formats.pop(("dta", "sav")[list(LAYOUTS).index(layout) % 2], None)
    for suffix, save in formats.items():
        save(rows, folder / f"t.{suffix}")
        assert essentials(lp.read_cohort(folder / f"t.{suffix}")) == wanted, suffix


@pytest.mark.parametrize("suffix", FRAMES)
def test_a_cut_file_is_refused(tmp_path, suffix):
    FRAMES[suffix](LAYOUTS["nodes"](MadeUpCohort(3, 0)), path := tmp_path / "t")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(lp.InputError, match=r"Cannot open .* damaged"):
        lp.read_cohort(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("cT,pT,midline,CT ipsi II|1,2,no,no", r"\(cT\) or column B \(pT\).*FILL_IN: t_category"),
        ("Pt,midline,CT ipsi II|1,no,no|2,no,no", "no column t_category"),
        ("CT,midline,CT ipsi II|1,no,no|0,no,no", "no column t_category"),
        ("T,midline,side,CT left II|1,no,central,no", "row 2.*tumor_side: {central: FILL_IN}"),
        ("T,midline,side,CT left II|1,yes,,no", "row 2.*tumor_side: {blank: FILL_IN}"),
        ("T,midline,side,CT left II|1,yes,bilateral,no", "write left or right"),
        (",,,CT ipsi,,CT contra|T,midline,II,III,II,III|1,no,1,0,0,0", r"C \(II\) lacks the title"),
        ("T,midline,ipsi II|1,no,no", "names no modality.*modality: {blank"),
        ("T,midline,CT II|1,no,no", "names no side.*side: {blank"),
        ("T,midline,CT L2|1,no,no", "no columns of findings"),
        ("T,midline,CT ipsi II|1,no,x|1,no,no", "tick or mean unknown.*findings: {x: FILL_IN}"),
        ("T,midline,CT ipsi II|1,no,yes|1,no,", "A blank can mean no.*CT: {blank"),
        ("T,midline,CT ipsi|1,no,II|1,no,", "A blank can mean no"),
        ("T,midline,CT ipsi II|1,none,no", "'none' can mean no"),
        ("T,midline,CT ipsi|1,no,2|1,no,0", "levels or counts of nodes"),
        ("T,midline,CT ipsi|1,no,II|1,no,2/3", "levels or a count of nodes"),
        ("T,midline,ct_ipsi___2|1,no,1", 'choice number 2.*choice: {"2": FILL_IN}'),
        ("T,midline,CT ipsi|1,no,II|1,no,II (3)", "row 3.*without counts"),
        ("T,midline,CT ipsi|1,no,II|1,no,II: 3", "row 3.*without counts"),
        ("T,midline,CT ipsi|1,no,II|1,no,II-3", "row 3.*without counts"),
        ("T,midline,CT ipsi|1,no,II|1,no,III?", "row 3.*without counts or marks"),
        ("TNM,midline,CT ipsi II|cT2N0M0 (pT3),no,no", "one T-category, not two"),
        ("T (recurrence),midline,CT ipsi II|2,no,no", "no column t_category"),
        ("T (1=early 2=late),midline,CT ipsi II|2,no,no", "no column t_category"),
        ("T,midline,Side (neck dissection),CT left II|1,no,L,no", "no column gives the tumour's"),
        (",,Dissection,CT left,|T,midline,Side,II,III|1,no,L,no,no", "no column gives the tumour"),
        ("T,midline,side,CT 2L,CT 2R|1,no,L,no,no", r"\(CT 2L\) seems to hold findings"),
        ("T,midline,CT ipsi II,Level3Path|1,no,no,pos", "Level3Path.*names no side"),
        ("T,midline,ct_ipsi___ii,ct_ipsi___none|1,no,1,1", "row 2.*is ticked, and so is"),
        (f"{STANDARD}|1,no,14/2", "positive nodes and then the examined"),
        (f"{STANDARD}|1,no,2024-02-14", "made this date"),
        (f"{STANDARD}|T2-3,no,no", "write a T-category"),
        (f"{STANDARD}|1,no,no|,no,yes", "row 3.*fill in the T-category"),
        (f"id,{STANDARD}|A1,1,no,no|A2,,,", "row 3.*fill in the T-category"),
        ("T,midline,side,level,CT|1,no,ipsi,II,no", "no column id"),
        ("id,T,midline,side,level,CT|1,1,no,ipsi,II,no|1,2,no,ipsi,I,no", "row 3.*from row 2"),
        ("id,T,midline,side,level,CT|1,1,no,ipsi,II,no|1,1,no,ipsi,2,yes", "says otherwise"),
        ("id,T,midline,side,level,CT|1,1,no,ipsi,II,no|1,1,no,ipsi,,yes", "row 3.*one level"),
        ("id,T,midline,side,level,CT|1,1,no,ipsi,II,yes", "positive levels only"),
        ("id,T,midline,side,level,CT|1,1,no,left,II,no", "no column gives the tumour's side"),
    ],
)
@pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")
def test_an_ambiguous_table_is_refused(read, content, words):
    with pytest.raises(lp.InputError, match=words):
        read(content)


@pytest.mark.parametrize(
    ("title", "values", "words"),
    [
        ("age", "55 >89 60", r"row 3.*'>89' is no number.*age: {\">89\": FILL_IN}"),
        ("packs", "None 10 20", "'None' counts as unknown"),
        ("MRN", "7 8 7", "listed twice"),
        ("Pat.-Nr.", "7 8 7", "listed twice"),
        ("id", "7 8 7", "listed twice"),
        ("Subject", "A7 A8 A7", "listed twice"),
        ("Hosp No", "7 8 7", "listed twice"),
        ("pIII", "pos neg neg", "seems to hold findings"),
        ("ipsi II path Anzahl", "14 22 5", "seems to hold findings"),
        ("Befund III", "pos neg neg", "seems to hold findings"),
        ("histology", "positive negative ND", "seems to hold findings"),
        ("specimen", "0/12 2/8 0/3", "seems to hold findings"),
        ("surgery", "II+III none II", "seems to hold findings"),
        ("pathology_ipsi", "II none III", "names only the positive levels"),
        ("pathology_ipsi_II", "yes none no", "'none' can mean no, but counts as unknown"),
    ],
)
def test_a_doubtful_column_gets_a_warning(read, title, values, words):
    lines = [f"{t},no,no,{value}" for t, value in enumerate(values.split())]
    with pytest.warns(lp.LypymcWarning, match=words):
        assert len(read("|".join([f"{STANDARD},{title}", *lines]))) == 3


@pytest.mark.parametrize(
    ("title", "values", "name", "wanted"),
    [
        ("alcohol", "none,light,None", "alcohol", ["none", "light", "none"]),
        ("ward", "01,1,001", "ward", ["01", "1", "001"]),
        ("p16", "p16+,HPV negative,n.d.", "hpv_status", [True, False, None]),
        ("p16", "pos,neg,neg", "p16", [True, False, False]),
        ("Tumour site", "Tonsil,BOT,C32.0 glottis", "subsite", ["C09", "C01", "C32.0"]),
        ("site", "North,South,North", "site", ["North", "South", "North"]),
        ("pathological stage", "II,III,IV", "pathological_stage", ["II", "III", "IV"]),
        ("pT", "1,2,3", "pt", [1, 2, 3]),
        ("CT_ipsi", "1,0,1", "ct_ipsi", [1, 0, 1]),
        ("comorbid___2", "1,0,1", "comorbid___2", [1, 0, 1]),
        ("study_id", "A,A,A", "study_id", ["A", "A", "A"]),
    ],
)
def test_other_columns(read, title, values, name, wanted):
    lines = [f"1,no,no,{value}" for value in values.split(",")]
    assert read("|".join([f"{STANDARD},{title}", *lines])).table.to_dict("list")[name] == wanted


@pytest.mark.parametrize(
    "footer",
    [
        "Total,,2|%,,67%",
        ",,2",
        "|* ND = not done, x = tick",
        "Source: the registry",
        "N positive,0,2|Prevalence,0%,67%",
    ],
)
def test_totals_and_notes_are_left_out_by_row(read, footer):
    with pytest.warns(lp.LypymcWarning, match="totals or notes below the table: row [56]"):
        assert len(read(f"{STANDARD}|1,no,yes|2,no,yes|3,no,no|{footer}")) == 3


def test_a_total_is_told_from_a_patient_by_its_sums(read):
    start = f"surgery,{STANDARD}|partial,1,1,1|partial,2,1,1"
    assert len(read(f"{start}|Total,3,1,1")) == len(read(f"{start}|Total laryngectomy,3,0,1")) == 3
    with pytest.warns(lp.LypymcWarning, match="below the table: row 4"):
        assert len(read(f"{start}|Total,3,2,2")) == 2


@pytest.mark.parametrize(
    ("cell", "wanted"),
    [
        ("IIa", "0 1 0 0 0"),
        ("IIa/b", "0 1 1 0 0"),
        ("Level 2 and level 4", "0 -1 -1 0 1"),
        ("IIa-IV", "0 1 1 1 1"),
        ("N0", "0 0 0 0 0"),
    ],
)
def test_lists_of_levels(read, cell, wanted):
    readings = read(f"T,midline,CT ipsi|1,no,{cell}|1,no,IIb").readings[0, 0, 0]
    values = readings.sel(level=["I", "IIa", "IIb", "III", "IV"]).values
    assert " ".join(map(str, values)) == wanted


@pytest.mark.parametrize(("word", "ids"), [("Median", "AB"), ("Total", "12")])
def test_a_summary_may_look_like_a_patient(read, word, ids):
    with pytest.warns(lp.LypymcWarning, match="below the table: row 4"):
        assert len(read(f"id,{STANDARD}|{ids[0]},1,0,1|{ids[1]},3,0,0|{word},2,0,1")) == 2
    assert len(read(f"name,{STANDARD}|A,1,0,1|B,3,0,0|Sum,2,0,1")) == 3


@pytest.mark.parametrize(
    ("title", "wanted"),
    [
        ("p16 (0=neg 1=pos)", True),
        ("p16 (neg=0 pos=1)", True),
        ("HPV (p16 IHC)", True),
        ("p16 (0=pos 1=neg)", None),
        ("p16 (0 pos; 1 neg)", None),
        ("HPV (tested)", None),
    ],
)
def test_a_remark_can_change_what_a_column_is(read, title, wanted):
    table = read(f"cT (AJCC 8th ed.),Crosses midline (y/n),CT ipsi II,{title}|2,y,no,1").table
    assert table[["t_category", "midline"]].values.tolist() == [[2, True]]
    assert table.iloc[0].get("hpv_status") == wanted


@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("positive,path ipsi II dissected", "1,14 0,0 0,5"),
        ("positive,path ipsi II yield", "3,14 0,0 0,"),
        (",path ipsi II examined", "pos,14 neg,0 neg,5"),
        ("positive,path ipsi II dissected", "3,yes 0,no 0,yes"),
    ],
)
def test_a_level_that_was_not_dissected_is_unknown(read, titles, values):
    lines = (f"1,no,{pair}" for pair in values.split())
    cohort = read("|".join([f"T,midline,path ipsi II {titles}", *lines]))
    assert cohort.consensus().sel(side="ipsi", level="II").values.tolist() == [1, -1, 0]


def test_none_among_counts_of_nodes_gets_a_warning(read):
    with pytest.warns(lp.LypymcWarning, match="row 3.*'none' can mean no, but counts as unknown"):
        read("T,midline,path ipsi II positive,path ipsi II examined|1,no,2,9|1,no,none,7")


def test_a_field_without_any_tick_was_not_filled_in(read):
    content = "T,midline,ct_ipsi___ii,ct_ipsi___none,ct_ipsi___nask|1,n,1,0,0|1,n,0,1,0|1,n,0,0,1"
    with pytest.warns(lp.LypymcWarning, match="row 5.*neither this box nor a level"):
        cohorts = [read(content + "|1,n,0,0,0")]
    cohorts += [read(content + "|1,n,0,0,0", mapping={"values": {"CT": {"unlisted": "no"}}})]
    assert [c.consensus().sel(side="ipsi", level="II").values.tolist() for c in cohorts] == [
        [1, 0, -1, -1],
        [1, 0, -1, 0],
    ]


@pytest.mark.parametrize(
    ("title", "blank", "words"),
    [("Biopsy", "", "Biopsy.* seems to hold findings"), ("PET", "ND", "PET for positive levels")],
)
def test_a_second_examination_in_rows_of_levels_gets_a_warning(read, title, blank, words):
    start = f"id,T,midline,side,level,CT,{title}|1,2,no,ipsi,II,1,{blank}"
    with pytest.warns(lp.LypymcWarning, match=words):
        read(f"{start}|1,2,no,ipsi,III,0,pos")


def test_a_list_that_never_names_a_level_is_negative(read):
    assert (read("T,midline,CT ipsi,CT contra|1,no,none,none").consensus() == 0).all()


def test_a_tumour_over_the_midline_keeps_its_side(read):
    cohort = read('T,midline,side,CT left II,CT right II|Tis,yes,"left, crossing the midline",1,0')
    assert cohort.consensus().sel(level="II").values.tolist() == [[1, 0]]
    assert cohort.table["t_category"].item() == 0


def test_lymph_models_unilateral_table(read):
    with pytest.warns(lp.LypymcWarning, match="no column midline"):
        cohort = read("info,MRI,MRI|t_stage,II,III|early,True,False|late,,True")
    assert cohort.consensus().sel(side="ipsi", level=["II", "III"]).values.tolist() == [
        [1, 0],
        [-1, 1],
    ]
    assert cohort.table["t_group"].tolist() == ["early", "advanced"]


@pytest.mark.filterwarnings("ignore:No (table|patient)")
def test_early_and_late_serve_a_model_that_needs_no_more(tmp_path):
    table = MadeUpCohort(10, 0).flat()
    groups = ["early" if t < "T3" else "late" for t in table["t_category"]]
    exact = lp.read_cohort(table)
    coarse = lp.read_cohort(table.assign(t_category=groups))
    coarse.to_csv(tmp_path / "t.csv")
    assert lp.read_cohort(tmp_path / "t.csv") == coarse != exact
    fits = [fit_at(lp.midline_model(cohort), PUBLISHED) for cohort in (exact, coarse)]
    np.testing.assert_allclose(lp.cohort_risk(fits[0], exact), lp.cohort_risk(fits[1], coarse))
    times = lp.by("t_category", {t: lp.binomial_times(0.3) for t in range(5)})
    with pm.Model(), pytest.raises(lp.InputError, match="some patients have only early or late"):
        lp.observe(coarse, lp.Spread(GRAPH, b_ipsi=[0.1] * 4, t=[0.1] * 3), times=times)


def test_the_manual_prints_the_vocabulary():
    page = (ROOT / "docs" / "formats.md").read_text("utf-8").partition("## A mapping")[0]
    tables = [value for name, value in vars(vocabulary).items() if name.isupper()]
    rows = [row for table in tables if isinstance(table, dict) for row in table.items()]
    assert re.findall(r"^\| `(.+)` \| (.+) \|$", page, re.MULTILINE) == rows
    assert all(
        f": {words}." in " ".join(page.split()) for words in tables if isinstance(words, str)
    )
