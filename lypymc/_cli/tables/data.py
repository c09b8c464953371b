"""Commands about tables of patients."""

import click

from lypymc._cli import options
from lypymc._cli.output import Result, reporting


@click.command()
@options.tables_options
@options.levels_option
@click.option(
    "--out", metavar="FILE.csv", help="Also write the selected patients as one flat table."
)
@options.json_option
@reporting
def data(tables: options.Tables, levels: str | None, out: str | None) -> Result:
    """Read tables, and count the findings after consensus."""
    from lypymc._data.summary import as_text

    graph = options.make_graph(levels, "")
    if out:
        options.check_output(out, tables.files)
    cohort = tables.read()
    if levels is not None:
        cohort._check_reported(cohort._consensus(graph.levels), graph.levels)
    if out:
        cohort.to_csv(out)
    record = cohort._summary(graph)
    return Result(as_text(record), record)
