"""Turn a Stata or SPSS file on standard input into JSON. A damaged one can crash pyreadstat,
so this runs in a process of its own.
"""

import io
import json
import sys


def main(kind: str, max_cells: str) -> None:
    import pyreadstat

    content = sys.stdin.buffer.read()
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    _, about = read(io.BytesIO(content), metadataonly=True, output_format="dict")
    shape, columns = (about.number_rows or 0, about.number_columns or 0), {}
    if shape[0] * shape[1] <= int(max_cells):
        for name, values in read(io.BytesIO(content), output_format="dict")[0].items():
            words = about.variable_value_labels.get(name, {})
            columns[name] = [words.get(value, value) for value in values]
    labels = [about.column_names_to_labels.get(name) or "" for name in columns]
    found = {"shape": shape, "columns": columns, "labels": labels}
    print(json.dumps(found, default=lambda value: str(value).removesuffix(" 00:00:00")))


if __name__ == "__main__":
    main(*sys.argv[1:])
