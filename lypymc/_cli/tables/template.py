"""The command `template`, which writes an empty table of patients.

Imports inside the command save start-up time.
"""

import click

from lypymc._cli import options
from lypymc._cli.output import Printout, prints_result
from lypymc._cli.overwriting import check_new_file
from lypymc._errors import InputError


@click.command()
@click.option("--out", required=True, metavar="FILE.csv", help="Where to write.")
@options.levels_option
@click.option(
    "--modalities", default="CT,pathology", show_default=True, help="The examinations to record."
)
@prints_result
def template(out: str, levels: str | None, modalities: str) -> Printout:
    """Write an empty table to fill in, one row per patient."""
    from lypymc._data.cohorts import csv_writer
    from lypymc._domain.graph import as_list

    # Names that differ only in case are one modality.
    names = {name.casefold(): name for name in as_list(modalities)}
    if not names or not all(name.isidentifier() for name in names):
        raise InputError(f"Cannot read --modalities {modalities!r}. Write it as in CT,MRI.")
    graph = options.make_graph(levels, arcs="")
    check_new_file(out)
    csv_writer.write_csv(csv_writer.template(graph, names.values()), out)
    return Printout(f"Wrote {out}. Enter yes or no for each finding, and leave unknown ones empty.")
