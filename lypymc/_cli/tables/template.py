"""The command `template`."""

from pathlib import Path

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting
from lypymc._cli.overwriting import new_file
from lypymc._errors import InputError


@click.command()
@click.option("--out", required=True, metavar="FILE.csv", help="Where to write.")
@options.levels_option
@click.option(
    "--modalities", default="CT,pathology", show_default=True, help="The examinations to record."
)
@reporting
def template(out: str, levels: str | None, modalities: str) -> Result:
    """Write an empty table to fill in, one row per patient."""
    from lypymc._data.cohorts.csv_writer import template, write_csv
    from lypymc._domain.graph import as_list

    names = {name.casefold(): name for name in as_list(modalities)}
    if not names or not all(name.isidentifier() for name in names):
        raise InputError(f"Cannot read --modalities {modalities!r}. Write it as in CT,MRI.")
    write_csv(template(options.make_graph(levels, ""), names.values()), new_file(Path(out)))
    return Result(f"Wrote {out}. Enter yes or no for each finding, and leave unknown ones empty.")
