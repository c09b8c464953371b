"""Run the notebooks, and store them with their outputs.

python -m analysis.notebooks [NAME...]

They load the public patients with `load_dataset`. Each has a cell tagged "parameters", which the
tests follow with smaller numbers.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parent
NAMES = ("first_fit", "check_mend_compare", "covariates", "paper", "own_hospital")

# Python puts the file and the line before a warning, and the line's code after it.
_PLACE_OF_WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def executed(name: str, parameters: str = "") -> nbformat.NotebookNode:
    """Run a notebook in a scratch folder, with some code added to its cell of parameters."""
    book = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    for cell in book.cells:
        if parameters and "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\n{parameters}"

    environment = dict(os.environ)
    environment.pop("MPLBACKEND", None)  # The kernel's own back end keeps the figures.
    environment["PYTHONPATH"] = os.pathsep.join([str(FOLDER), environment.get("PYTHONPATH", "")])
    client = nbclient.NotebookClient(book, timeout=3600, record_timing=False, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as scratch:
        client.execute(cwd=scratch, env=environment)

    book.metadata["language_info"] = {"name": "python"}
    book.metadata.pop("widgets", None)
    for cell in book.cells:
        for output in cell.get("outputs", ()):
            if output.output_type == "stream":
                output.text = _PLACE_OF_WARNING.sub(r"\1", output.text)
    return book


def main(names: list[str]) -> None:
    """Remake the notebooks that are named, or else all."""
    for name in names or NAMES:
        scratch = FOLDER / f"{name}.partial"
        nbformat.write(executed(name), scratch)
        scratch.replace(FOLDER / f"{name}.ipynb")
        print(f"Made {name}.ipynb.", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
