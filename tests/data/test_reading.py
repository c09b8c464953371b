"""Tables read alike in every form of file, and a faulty one gets a message."""

import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lypymc as lp
from analysis.real import take
from lypymc._data.reading import sheet
from lypymc._files import replacing
from tests.forms import FORMS, text, workbook
from tests.helpers import PUBLISHED, as_lydata, random_table, refusal, run

HEADER = "t_category,midline,CT_ipsi_II"


def made_up():
    return random_table(12, 0, modalities=("CT", "pathology")).assign(
        volume=np.linspace(0.5, 6, 12)
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_text(content)
        return lp.read_cohort(tmp_path / "t.csv", **options)

    return read


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_made_up_table(form, tmp_path):
    # In a column that the reader does not know, 0 and 1 are numbers.
    table = made_up().drop(columns=["nicotine_abuse", "alcohol_abuse"])
    FORMS[form](table.copy(), tmp_path / "table")
    assert lp.read_cohort(tmp_path / "table") == lp.read_cohort(table)


def test_forms_of_a_real_table(lydata, tmp_path):
    lines = (lydata / "paper" / "2021-clb-oropharynx.csv").read_text().splitlines()
    (tmp_path / "clean").write_text("\n".join(lines[:28]))
    (tmp_path / "p.json").write_text(json.dumps(PUBLISHED))
    lp.read_cohort(tmp_path / "clean").to_csv(tmp_path / "flat")
    table = pd.read_csv(tmp_path / "flat")

    def results(path):
        """Give the counts, and all that the paper's likelihood sees of each patient."""
        counts = run("data", path, "--json") | {"columns": None}
        cohort = lp.read_cohort(path)
        columns = cohort.table[["t_category", "midline"]].to_dict("list")
        return counts, columns, cohort.consensus(lp.Graph()).values.tolist()

    def log_likelihood(path):
        return run("loglik", path, "--params", tmp_path / "p.json", "--json")

    wanted = results(tmp_path / "clean")
    for name, form in FORMS.items():
        form(table, tmp_path / "table")
        assert results(tmp_path / "table") == wanted, name
    assert log_likelihood(tmp_path / "table") == log_likelihood(tmp_path / "clean")


def test_dataframes_and_the_choice_of_sheet(tmp_path):
    wanted = lp.read_cohort(made_up())
    for frame in (as_lydata(made_up()), made_up().set_index("id"), made_up().convert_dtypes()):
        assert lp.read_cohort(frame) == wanted
    workbook("openpyxl", False, ["A", "B"])(made_up(), path := tmp_path / "t.xlsx")
    assert lp.read_cohort(path, sheet="B") == wanted
    assert "several sheets with patients: A, B" in refusal("data", path)
    assert "It has: Notes, A, B" in refusal("data", path, "--sheet", "C")


def test_the_template_can_be_filled_in(tmp_path):
    run("template", "--levels", "II", "--modalities", "MRI", "--out", path := tmp_path / "t.csv")
    assert "header but no patients" in refusal("data", path)
    with path.open("a") as file:
        file.write("7,North,C01,T2,no,yes,\n")
    assert run("data", path, "--levels", "II", "--json")["involved"] == {
        "ipsi": {"II": 1},
        "contra": {"II": 0},
    }
    assert "exists already" in refusal("template", "--out", path)


def test_all_unreadable_values_are_listed_up_to_a_cap(read):
    with pytest.raises(lp.InputError) as error:
        read(f"Title\n\n{HEADER}\n5,no,no\n1,maybe,no\n")
    assert "t.csv, row 4, column A (t_category): '5'" in str(error.value)
    assert "t.csv, row 5, column B (midline): 'maybe'" in str(error.value)
    with pytest.raises(lp.InputError, match=r"(?s)^50 values.*and 30 more\.$"):
        read(HEADER + "\n1,no,2" * 50)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("age,sex\n1,f", "no column t_category"),
        ("t_category,midline\n1,no", "no columns of findings"),
        (f"{HEADER}\nTx,no,no", "row 2.*--drop-unknown-t"),
        (f"{HEADER}\n,no,no", "row 2.*--drop-unknown-t"),
        (f"{HEADER}\n1,no,-", "a dash can mean no or unknown"),
        (f"{HEADER},ct_ipsi_ii\n1,no,no,no", r"column D \(ct_ipsi_ii\) repeats column C"),
        (f"{HEADER}\n1,no,no\n1,no", "row 3 has 2 cells where the header has 3"),
        (f"{HEADER}\n1,no,no\n1,no,no\n1,no,no,yes", "row 4 has 4 cells"),
        (f"{HEADER},\n1,no,no,yes", "column D has a value but no title"),
        (f'{HEADER}\n1,"no,no\n2,no,no', "quotation mark"),
        (f"{HEADER},hpv_status,pathology_ipsi_II\n1,no,yes,+,-", "a dash can mean"),
        *(
            (f"{HEADER},{title}\n1,no,no,yes", "seems to hold findings")
            for title in (
                "histology of level III",
                "pathology_2_ipsi",
                "US right II",
                "ipsi_2",
            )
        ),
        (f"{HEADER},CT_left_III\n1,no,no,yes", "no column gives the tumour's side"),
        (f"{HEADER},subsite\n1,no,no,tongue", "ICD-10"),
    ],
)
def test_messages(read, content, words):
    with pytest.raises(lp.InputError, match=words):
        read(content)


def test_a_formula_without_a_result_is_not_read_as_unknown(tmp_path):
    for value in ("=A2>0", "#DIV/0!"):
        book = openpyxl.Workbook()
        book.active.append(HEADER.split(","))
        book.active.append([1, "no", value])
        book.save(tmp_path / "t.xlsx")
        assert "cells C2" in refusal("data", tmp_path / "t.xlsx")
    book.active["C2"] = "no"
    book.create_sheet("Statistics")["A1"] = "#DIV/0!"
    book.save(tmp_path / "t.xlsx")
    assert len(lp.read_cohort(tmp_path / "t.xlsx")) == 1


def test_unknown_t_can_be_left_out_knowingly(read):
    with pytest.warns(lp.LypymcWarning, match="Left out 2 patients.*row 2.*row 4"):
        assert len(read(f"{HEADER}\npTx,no,no\n1,no,no\n,no,no", drop_unknown_t=True)) == 1


def test_an_unknown_modality_is_neither_dropped_nor_guessed(read):
    content = f"{HEADER},US_ipsi_II,total_dissected_ipsi_II\n1,no,no,yes,7"
    graph = lp.Graph(levels="II")
    with pytest.warns(lp.LypymcWarning, match="'US' is left out.*--accuracy US=SENS,SPEC"):
        cohort = read(content)
    assert cohort.consensus(graph)[0, 0, 0] == 0
    assert cohort.table["total_dissected_ipsi_II"].item() == 7
    accuracy = {"us": lp.Modality(sensitivity=0.9, specificity=0.99)}
    for changed in (cohort.with_modalities(accuracy), read(content, modalities=accuracy)):
        assert changed.consensus(graph)[0, 0, 0] == 1


def test_warnings(read):
    with pytest.warns(
        lp.LypymcWarning, match=r"contradicts its sub-levels in .*row 2 \(CT ipsi II\)"
    ):
        read(f"{HEADER},CT_ipsi_IIa\n1,no,no,yes")
    with pytest.warns(
        lp.LypymcWarning, match="1 patients seem to be listed twice: DataFrame 1 row 7"
    ):
        assert len(lp.read_cohort(made_up()[:6], made_up()[5:])) == 13
    with pytest.warns(lp.LypymcWarning, match="has no column midline"):
        read("t_category,CT_ipsi_II\n1,no")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"{HEADER},histology_ipsi_II\n2,0,0,1\n1,0,0,9", "'histology' is left out"),
        (f'note,{HEADER}\n",1,no,no\n",4,yes,yes', "stray quotation marks"),
        (f"{HEADER},t_group\n1,no,no,late", "own_t_group"),
    ],
)
def test_nothing_is_lost_silently(read, content, words):
    with pytest.warns(lp.LypymcWarning, match=words):
        read(content)


def test_ordinary_titles_are_not_taken_for_findings(read):
    content = f"{HEADER},contrast_agent,infection_1,smoker_2,ct_done\n1,no,no,yes,no,no,yes"
    assert read(content).table["contrast_agent"].item()


def test_mixed_encodings_get_a_warning(tmp_path):
    (tmp_path / "t").write_bytes(f"{HEADER},hospital\n1,no,no,Süd\n2,no,no,".encode() + b"L\xe9on")
    with pytest.warns(lp.LypymcWarning, match="read as Windows-1252"):
        lp.read_cohort(tmp_path / "t")


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_merged_cell_counts_for_every_patient_it_covers(suffix, tmp_path):
    table = pd.DataFrame({"CT_ipsi_II": "yes", "t_category": [1, 2], "midline": "no"})
    table.set_index(["CT_ipsi_II", "t_category"]).to_excel(tmp_path / f"t.{suffix}")
    assert lp.read_cohort(tmp_path / f"t.{suffix}") == lp.read_cohort(table)


def test_values_that_differ_in_case_are_one(read):
    table = read(
        f"{HEADER},sex,hospital\n1,no,no,MALE,north\n2,no,no,male,North\n3,no,no,Male,North"
    ).table
    assert (set(table.sex), set(table.hospital)) == ({"male"}, {"North"})


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_UNPACKED_BYTES"]
)
def test_limits(limit, monkeypatch, tmp_path):
    FORMS["xlsx" if limit == "MAX_UNPACKED_BYTES" else "crlf"](made_up(), tmp_path / "table")
    monkeypatch.setattr(sheet, limit, 10)
    assert "the limit of" in refusal("data", tmp_path / "table")


def test_a_far_cell_in_a_workbook_is_refused_before_it_is_unpacked(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "t_category", 1
    book.save(tmp_path / "t.xlsx")
    assert "the limit of" in refusal("data", tmp_path / "t.xlsx")
    FORMS["ods"](made_up(), tmp_path / "t.ods")
    with (
        zipfile.ZipFile(tmp_path / "t.ods") as source,
        zipfile.ZipFile(tmp_path / "far.ods", "w") as far,
    ):
        for name in source.namelist():
            far.writestr(
                name,
                source.read(name).replace(
                    b"<table:table-row>", b'<table:table-row table:number-rows-repeated="900000">'
                ),
            )
    assert "the limit of" in refusal("data", tmp_path / "far.ods")


@pytest.mark.slow
@given(st.randoms(use_true_random=False), st.integers(1, 11))
def test_order_and_splitting_change_nothing(random, cut):
    table = made_up()
    rows = random.sample(range(12), 12)
    columns = random.sample(list(table), table.shape[1])
    parts = [table.iloc[rows[:cut]][columns], as_lydata(table.iloc[rows[cut:]])]
    assert take(lp.read_cohort(*parts), np.argsort(rows)) == lp.read_cohort(table)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Give a path to write to, and the bytes of a small table in five forms."""
    folder = tmp_path_factory.mktemp("damage")
    for form in ("lydata", "tab", "semicolon", "xlsx", "ods merged"):
        FORMS[form](made_up()[:3], folder / form)
    return folder / "damaged", [path.read_bytes() for path in sorted(folder.iterdir())]


@pytest.mark.slow
@settings(max_examples=250)
@given(
    st.integers(0, 4),
    st.floats(0, 1),
    st.sampled_from([0, 1, 7, 100, 10**6]),
    st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b";;"]),
)
def test_damage_gives_a_result_or_our_error(originals, which, where, removed, inserted):
    path, contents = originals
    content = contents[which]
    start = int(where * len(content))
    path.write_bytes(content[:start] + inserted + content[start + removed :])
    with warnings.catch_warnings(action="ignore", category=lp.LypymcWarning):
        try:
            outcome = repr(lp.read_cohort(path))
        except lp.InputError as error:
            outcome = str(error)
    assert "Cohort of" in outcome or "damaged" in outcome


@pytest.mark.slow
@given(
    st.lists(
        st.sampled_from(["=1+1", "+a", "-b", "@x", "'=q", 'a,"b"\nc', "é;", None]),
        min_size=12,
        max_size=12,
    )
)
def test_a_cohort_written_and_read_again_is_equal(originals, notes):
    path, _ = originals
    cohort = lp.read_cohort(made_up()).assign(notes=notes, change=-1.5)
    cohort.to_csv(path)
    assert lp.read_cohort(path) == cohort
    assert not pd.read_csv(path, dtype=str)["notes"].str.match("[=+@-]").any()


def test_risks_export_with_their_patients(tmp_path):
    cohort = lp.read_cohort(made_up().assign(id=[f"={i}+1" for i in range(12)]))
    risk = lp.cohort_risk(lp.oropharynx_fit(), cohort, readings="CT")
    lp.write_csv(risk, tmp_path / "risks.csv")
    written = pd.read_csv(tmp_path / "risks.csv")
    assert list(written) == ["patient", "side", "level", "id", "mean", "lower", "upper"]
    assert written["id"][12] == "'=1+1"
    np.testing.assert_allclose(written["mean"], risk.mean(("chain", "draw")).values.ravel())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    path = tmp_path / "t.csv"
    old = text(made_up())
    path.write_text(old)
    with pytest.raises(lp.InputError, match="No space left"):
        fail()
    assert (path.read_text(), list(tmp_path.iterdir())) == (old, [path])
