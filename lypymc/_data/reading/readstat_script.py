"""Turn a Stata or SPSS file on standard input into JSON on standard output.

A damaged file can crash pyreadstat, so `statistics_files.py` runs this in a process of its own.
"""

import io
import json
import sys


def main(kind: str, max_cells: str) -> None:
    """Print the table's shape, columns and variable labels. Too large a table gets no columns."""
    import pyreadstat  # The calling process imports this file only for its path.

    content = sys.stdin.buffer.read()
    read = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    _, metadata = read(io.BytesIO(content), metadataonly=True, output_format="dict")
    n_rows = metadata.number_rows or 0
    n_columns = metadata.number_columns or 0
    columns = {}
    if n_rows * n_columns <= int(max_cells):
        coded_columns, _ = read(io.BytesIO(content), output_format="dict")
        for name, values in coded_columns.items():
            value_labels = metadata.variable_value_labels.get(name, {})
            columns[name] = [value_labels.get(value, value) for value in values]
    output = {
        "shape": (n_rows, n_columns),
        "columns": columns,
        "long_titles": [metadata.column_names_to_labels.get(name) or "" for name in columns],
    }
    # JSON has no dates, so they go as text.
    print(json.dumps(output, default=lambda value: str(value).removesuffix(" 00:00:00")))


if __name__ == "__main__":
    main(*sys.argv[1:])
