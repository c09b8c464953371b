"""The notebooks run, and are stored with outputs that can be shown."""

import json
import re

import nbformat
import pytest

from analysis.notebooks import FOLDER, NAMES, executed

FEW_DRAWS = "DRAWS = 100; RIVALS = []; FOLDS = 2"


def n_pictures(book):
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_are_whole_and_hold_no_path(name):
    book = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    code = [cell for cell in book.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert n_pictures(book) >= 3
    for output in (output for cell in code for output in cell.outputs):
        data = {kind: x for kind, x in output.get("data", {}).items() if kind != "image/png"}
        text = json.dumps([output.get("text"), data])
        assert not re.search(r"(?<![\w<.:/])/\w+/\w|[A-Z]:\\\\", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_it_runs_with_few_draws(name, downloaded):
    stored = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    assert n_pictures(executed(name, FEW_DRAWS)) == n_pictures(stored)
