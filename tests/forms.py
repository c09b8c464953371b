"""One table as people and programs save it. Each form writes a flat table to a path."""

import io

import pandas as pd

from tests.helpers import as_lydata

# The words for yes, no and unknown.
WORDS = {
    "upper": ("TRUE", "FALSE", "NA"),
    "digits": ("1", "0", "NaN"),
    "floats": ("1.0", "0.0", "nan"),
    "decimal comma": ("1,0", "0,0", "None"),
    "yes": ("yes", "No", "?"),
    "y": (" y", "N ", " "),
    "signs": ("+", "-", "n/a"),
    "German": ("WAHR", "FALSCH", ""),
    "French": ("VRAI", "FAUX", ""),
    "Spanish": ("VERDADERO", "FALSO", ""),
    "Italian": ("VERO", "FALSO", ""),
    "Dutch": ("WAAR", "ONWAAR", ""),
}


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def saved(as_text, encoding="utf-8"):
    """Make a form from a function that turns a table into text."""
    return lambda table, path: path.write_bytes(as_text(table).encode(encoding))


def worded(yes, no, unknown):
    """Make a form that writes its answers in these words."""

    def word(value):
        if isinstance(value, bool):
            return yes if value else no
        return unknown if pd.isna(value) else value

    return saved(lambda table: text(table.astype(object).map(word), sep=";"))


def respelled(name, spell):
    """Make a form that writes the values of one column in another way."""
    return saved(lambda table: text(table.assign(**{name: table[name].map(spell)})))


def with_caption_and_gaps(table):
    lines = text(table).splitlines()
    lines = ["Neck study 2024", "", lines[0], ",,,", *lines[1:3], "", *lines[3:], ",,"]
    return "\n".join(f",{line},," if line.strip(",") else line for line in lines)


def workbook(engine, nested, sheets=("Patients",)):
    """Make a form with a sheet of notes first. A `nested` table has lyDATA's merged header."""

    def write(table, path):
        if nested:
            table = as_lydata(table)
        content = io.BytesIO()
        with pd.ExcelWriter(content, engine=engine) as book:
            pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="Notes")
            for sheet in sheets:
                table.to_excel(book, sheet_name=sheet, index=nested, startrow=2)
        path.write_bytes(content.getvalue())

    return write


FORMS = {
    **{
        encoding: saved(text, encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "semicolon": saved(lambda t: text(t, sep=";", decimal=",")),
    "tab": saved(lambda t: text(t, sep="\t"), "utf-16"),
    "sep line": saved(lambda t: "sep=;\r\n" + text(t, sep=";"), "utf-8-sig"),
    "crlf": saved(lambda t: text(t, lineterminator="\r\n")),
    "cr": saved(lambda t: text(t, lineterminator="\r")),
    "quoted": saved(lambda t: text(t, quoting=1)),
    "title and gaps": saved(with_caption_and_gaps),
    "index": saved(lambda t: text(t, index=True)),
    "index saved twice": saved(lambda t: text(t.reset_index(names="Unnamed: 0"), index=True)),
    "column order": saved(lambda t: text(t[t.columns[::-1]])),
    "header case": saved(lambda t: text(t.rename(columns=lambda name: f" {name.upper()} "))),
    "lydata": saved(lambda t: text(as_lydata(t))),
    "old lydata": saved(lambda t: text(as_lydata(t, old=True))),
    "lydata with title and index": saved(
        lambda t: "Title\n" + text(as_lydata(t).rename_axis("n"), index=True)
    ),
    "lydata case": saved(lambda t: text(as_lydata(t).rename(columns=str.swapcase), sep=";")),
    **{name: worded(*words) for name, words in WORDS.items()},
    **{
        form: respelled("t_category", form.format)
        for form in ("{}.0", "{},0", "T{}", "pT{}a", "cT{}", " t{} ")
    },
    "subsite without point": respelled("subsite", lambda code: code.lower().replace(".", "")),
    "subsite with comma": respelled("subsite", lambda code: code.replace(".", ",")),
    "xlsx": workbook("openpyxl", False),
    "xlsx merged": workbook("openpyxl", True),
    "ods": workbook("odf", False),
    "ods merged": workbook("odf", True),
}
