"""A mapping settles what a table leaves open, and `lypymc data` drafts one."""

import io
import re

import pandas as pd
import pytest
import yaml

import lypymc as lp
from lypymc._cli.main import main
from tests.helpers import ROOT, refusal, run

TABLE = ROOT / "tests" / "samples" / "clinic.csv"
MAPPING = ROOT / "tests" / "samples" / "mapping-v1.yaml"


def test_a_mapping_of_version_1_reads_its_table():
    for mapping in (MAPPING, yaml.safe_load(MAPPING.read_text())):
        with pytest.warns(lp.LypymcWarning, match="left out 1 rows, as the mapping says: row 5"):
            cohort = lp.read_cohort(TABLE, mapping=mapping)
        assert cohort.table[["t_category", "midline", "age"]].values.tolist() == [
            [1, False, 61],
            [3, True, 90],
            [2, False, 48],
        ]
        assert cohort.readings.sel(modality="MRI", level="II").values.tolist() == [
            [1, 0],
            [1, 1],
            [1, 0],
        ]
        assert "name" not in cohort.table


def test_data_shows_how_each_column_was_understood():
    columns = run("data", TABLE, "--mapping", MAPPING, "--json")["columns"]
    assert columns[1] == {"file": str(TABLE), "column": "B", "title": "cT", "meaning": "t_category"}
    assert " ".join(column["meaning"] for column in columns) == (
        "keep t_category keep midline tumor_side age MRI_left_II MRI_right_II ignore"
    )
    assert re.search(r"G +li 2 +MRI_left_II", run("data", TABLE, "--mapping", MAPPING))


def test_every_command_with_tables_takes_a_mapping():
    flags = [{option.opts[0] for option in command.params} for command in main.commands.values()]
    assert {"--mapping" in names for names in flags if "--sheet" in names} == {True}


def test_a_draft_once_filled_in_reads_the_table(tmp_path):
    table = tmp_path / "t.csv"
    draft = tmp_path / "m.yaml"
    table.write_text(
        'cT,pT,midline,CT ipsi II,ct_contra___3,"a: #b\n""c"""\n1,3,no,x,0,1\n2,2,no,,1,1'
    )
    assert "--draft-mapping" in refusal("data", table)
    run("data", table, "--draft-mapping", draft)
    assert "fill in" in refusal("data", table, "--mapping", draft)
    assert "exists already" in refusal("data", table, "--draft-mapping", draft)
    text = draft.read_text().replace("FILL_IN_t_category", "pT").replace('# "a:', '"a:')
    for value, meaning in (("x", "yes"), ("blank", "no"), ('"3"', "II")):
        text = text.replace(f"{value}: FILL_IN", f"{value}: {meaning}")
    draft.write_text(text)
    run("data", table, "--mapping", draft, "--draft-mapping", again := tmp_path / "again.yaml")
    for mapping in (draft, again):
        cohort = lp.read_cohort(table, mapping=mapping)
        assert cohort.table["t_category"].tolist() == [3, 2]
        assert cohort.consensus().sel(level="II").values.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(("meaning", "wanted"), [("no", 0), ("unknown", -1)])
def test_unlisted_levels(meaning, wanted):
    start = {"id": [1], "T": 1, "midline": "no"}
    for findings in ({"histology ipsi": "II"}, {"side": "ipsi", "level": "II", "histology": "yes"}):
        mapping = {"values": {"findings": {"unlisted": meaning}}}
        cohort = lp.read_cohort(pd.DataFrame(start | findings), mapping=mapping)
        assert cohort.consensus()[0, 0, 1:3].values.tolist() == [1, wanted]


def mapped(content, **values):
    """Read a text in which | separates the rows, with a mapping of these values."""
    table = pd.read_csv(io.StringIO(content.replace("|", "\n")), dtype=str)
    return lp.read_cohort(table.assign(midline="no"), mapping={"values": values})


def ipsi(cohort, modality):
    return cohort.readings.sel(modality=modality, side="ipsi", level=["II", "III"]).values.tolist()


def test_the_modality_ct_is_not_the_clinical_t_category():
    cohort = mapped("cT,CT ipsi II,CT ipsi III|1,1,2|2,2,1", CT={1: "no", 2: "yes"}, cT={2: 4})
    assert cohort.table["t_category"].tolist() == [1, 4]
    assert ipsi(cohort, "CT") == [[0, 1], [1, 0]]


def test_numbered_choices_renumber_no_list():
    content = 'T,ct_ipsi___1,ct_ipsi___2,pet_ipsi___1,pet_ipsi___2,MRI ipsi|1,0,1,0,1,"2,4"'
    cohort = mapped(content, choice={1: "II", 2: "III"}, pet_ipsi={1: "III", 2: "II"})
    assert [ipsi(cohort, name) for name in ("CT", "PET", "MRI")] == [[[0, 1]], [[1, 0]], [[1, 0]]]


def test_a_patient_with_several_rows_is_left_out_whole():
    content = (
        "id,T,Tumour side,consent,side,level,CT|1,2,,,L,II,1|1,,,,L,III,0|2,2,L,,L,II,0|"
        "2,,,,L,III,1|3,1,R,no,R,II,1|3,1,R,,R,III,0"
    )
    with pytest.warns(lp.LypymcWarning, match="left out 4 rows.*row 2, row 3, row 6, row 7"):
        cohort = mapped(content, tumor_side={"blank": "leave out"}, consent={"no": "leave out"})
    assert ipsi(cohort, "CT") == [[0, 1]]


def test_a_modality_in_a_column_has_its_own_values():
    content = (
        "id,T,modality,side,level,result|1,2,CT,ipsi,II,1|1,2,MR,ipsi,II,|1,2,MR,ipsi,III,1|"
        "1,2,pathology,ipsi,II,0|1,2,pathology,ipsi,III,"
    )
    cohort = mapped(content, CT={"unlisted": "no"}, MRI={"blank": "no"})
    readings = [ipsi(cohort, name) for name in ("CT", "MRI", "pathology")]
    assert readings == [[[1, 0]], [[0, 1]], [[0, -1]]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("columns: {cT: t_category}", "needs the line `format_version: 1`"),
        ("format_version: 2", "Upgrade lypymc"),
        ("format_version: 1\ncolums: {}", "has the key colums"),
        ("format_version: 1\ncolumns: [cT]", "must hold lines"),
        ("format_version: 1\ncolumns: {cT: [a]}", "must be one word"),
        ("format_version: 1\ncolumns: {cT: keep, cT: id}", "given twice"),
        ("format_version: 1\ncolumns: {pT: keep, PT: id}", "repeats an entry"),
        ("format_version: 1\ncolumns: {", "as YAML"),
    ],
)
def test_a_faulty_mapping(tmp_path, content, words):
    (tmp_path / "m.yaml").write_text(content)
    assert words in refusal("data", TABLE, "--mapping", tmp_path / "m.yaml")


def test_a_mapping_that_misses_or_reaches_too_far_gets_a_warning():
    table = pd.DataFrame({"T": [1], "midline": "no", "CT ipsi II": "no"})
    with pytest.warns(lp.LypymcWarning, match="names Stadium, MRT, which no table has"):
        lp.read_cohort(table, mapping={"columns": {"Stadium": "keep"}, "values": {"MRT": {"x": 1}}})
    with pytest.warns(lp.LypymcWarning, match="applies to all 2 tables"):
        lp.read_cohort(table, table, mapping={"values": {"findings": {"blank": "no"}}})


def table_of(content):
    """Make a table, whose titles may repeat, of a text in which | separates the rows."""
    titles, *rows = (line.split(",") for line in content.split("|"))
    return pd.DataFrame(rows, columns=titles).assign(midline="no")


def with_columns(content, columns, **values):
    return lp.read_cohort(table_of(content), mapping={"columns": columns, "values": values})


@pytest.mark.parametrize("counts", ["0 3 1 ND", "0.0 12.0 1.0 ", "no 2/14 yes 0/0", "- + + ND"])
def test_positive_nodes_alone(counts):
    content = "T,N|" + "|".join(f"1,{count}" for count in counts.split(" "))
    cohort = with_columns(content, {"N": "pathology_ipsi_II_positive"})
    assert cohort.consensus().sel(side="ipsi", level="II").values.tolist() == [0, 1, 1, -1]


@pytest.mark.parametrize("columns", [{}, {"path ipsi II positive": "pathology_ipsi_II"}])
def test_a_number_is_a_count_only_if_the_mapping_says_so(columns):
    with pytest.raises(lp.InputError, match=r"row 3.*such as pathology_ipsi_II_positive"):
        with_columns("T,path ipsi II positive|1,0|1,2", columns)


def test_one_of_two_equal_titles_is_named_by_its_letter(tmp_path):
    table = tmp_path / "t.csv"
    table_of("T,node,node,T|1,0,a,3|2,1,b,4").to_csv(table, index=False)
    run("data", table, "--draft-mapping", draft := tmp_path / "m.yaml")
    assert '\n  "column C (node)": FILL_IN' in draft.read_text()
    columns = {"node": "CT_ipsi_II", "column C (node)": "CT_ipsi_III"}
    columns |= {"column D (T)": "t_category", "T": "ignore"}
    values = {"column C (node)": {"a": "yes", "b": "no"}}
    cohort = lp.read_cohort(table, mapping={"columns": columns, "values": values})
    assert ipsi(cohort, "CT") == [[0, 1], [1, 0]]
    assert cohort.table["t_category"].tolist() == [3, 4]


def test_titles_that_differ_in_case_alone_are_told_apart_in_all_tables(tmp_path):
    both = table_of("T,pN,Pn,CT ipsi II|1,1,0,no|2,0,1,no")
    one = table_of("T,pN,CT ipsi II|1,1,no")
    for columns in ({"Pn": "nerve"}, {"Pn": "nerve", "pN": "keep"}):
        mapping = {"columns": columns, "values": {"Pn": {0: 10, 1: 11}}}
        table = lp.read_cohort(both, one, mapping=mapping).table
        assert table["pn"].tolist() == [1, 0, 1]
        assert table["nerve"].fillna(-1).tolist() == [10, 11, -1]

    both.to_csv(path := tmp_path / "t.csv", index=False)
    (tmp_path / "m.yaml").write_text("format_version: 1\ncolumns: {Pn: nerve, pN: nodal}")
    run("data", path, "--mapping", tmp_path / "m.yaml", "--draft-mapping", tmp_path / "again.yaml")
    assert {"nerve", "nodal"} < set(lp.read_cohort(path, mapping=tmp_path / "again.yaml").table)


def test_ignore_reaches_every_spelling_without_an_entry_of_its_own():
    content = "T,Name,NAME,CT ipsi II|1,a,b,no"
    assert "name" not in with_columns(content, {"Name": "ignore"}).table
    assert with_columns(content, {"Name": "ignore", "NAME": "keep"}).table["name"].item() == "b"


@pytest.mark.parametrize(
    ("mapped_title", "unread_title"),
    [("Hals li. 2", "Hals re. 3"), ("LK2li", "LK4li"), ("ln_2a", "ln_5"), ("NII", "NV")],
)
def test_an_unread_column_is_named_beside_its_mapped_like(mapped_title, unread_title):
    content = f"T,{mapped_title},{unread_title},smoker|1,0,0,0|2,3,2,1|2,4,5,1"
    columns = {mapped_title: "pathology_ipsi_II_positive"}
    with pytest.warns(lp.LypymcWarning, match=r"column C .* is not read .* column B") as caught:
        with_columns(content, columns)
    assert len(caught) == 1
    assert len(with_columns(content, columns | {unread_title: "keep"})) == 3


def test_a_like_title_over_other_values_is_ordinary():
    assert with_columns("T,v1,v2|1,no,61|2,yes,48", {"v1": "CT_ipsi_II"}).table["v2"].sum() == 109


@pytest.mark.parametrize(
    ("titles", "first", "second"),
    [("path ipsi II positive,path ipsi II examined", "0,9", "2,7"), ("path contra", "none", "II")],
)
def test_a_no_in_any_form_shows_that_blanks_are_unknown(titles, first, second):
    content = f"T,{titles},path ipsi III|1,{first},|1,{second},yes"
    cohort = with_columns(content, {}, pathology={"unlisted": "no"})
    assert cohort.consensus().sel(side="ipsi", level="III").values.tolist() == [-1, 1]


def test_the_question_about_blanks_names_only_columns_without_a_no():
    with pytest.raises(lp.InputError, match=r"no cell says no in column C \(CT contra\)\. "):
        with_columns("T,CT ipsi II,CT contra|1,no,II|1,yes,", {})
