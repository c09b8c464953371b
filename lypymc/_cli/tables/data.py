"""The command `data`."""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import click

from lypymc._cli import options
from lypymc._cli.output import Result, note, reporting
from lypymc._cli.overwriting import check_output, overwrite_option
from lypymc._errors import InputError, listing, warn
from lypymc._files import write_text

if TYPE_CHECKING:
    from lypymc._data.reading.log import Understood


def _block(column: "Understood") -> tuple[str, str]:
    """Findings whose titles only repeat their meaning share a line."""
    title, meaning = column["title"].replace("/", "_"), column["meaning"]
    repeats = title == meaning and meaning.count("_") >= 2
    return meaning.rpartition("_")[0] if repeats else "", "" if repeats else column["column"]


def _columns_text(columns: "list[Understood]") -> str:
    lines = []
    for file, own in groupby(columns, lambda column: column["file"]):
        rows = []
        for (block, _), group in groupby(own, _block):
            first, *others = run = list(group)
            if others:
                levels = ", ".join(column["meaning"].rpartition("_")[2] for column in run)
                rows.append(
                    (f"{first['column']}-{others[-1]['column']}", block, f"levels {levels}")
                )
            else:
                rows.append((first["column"], " ".join(first["title"].split()), first["meaning"]))
        width = min(40, max(len(title) for _, title, _ in rows))
        lines += [f"Columns of {file}", *(f"  {a:<6} {b:<{width}}  {c}" for a, b, c in rows), ""]
    return "".join(f"{line}\n" for line in lines)


def _draft(tables: options.Tables, path: Path) -> Result:
    from lypymc._data.reading.log import Log
    from lypymc._data.reading.mapping import OPEN, read_mapping
    from lypymc._data.reading.mapping_draft import draft

    if path.exists() and path.stat().st_size:
        raise InputError(f"{path} exists already. Remove it, or choose another name.")
    log = Log()
    try:
        tables.read(log)
    except InputError as error:
        if not log.columns:
            raise
        note(str(error).removesuffix(options.DRAFT_HINT))
    if not log.columns:
        raise InputError("--draft-mapping is for your own tables. Give their files.")
    write_text(path, draft(log, read_mapping(tables.mapping)))
    text = f"Wrote {path}. Replace each {OPEN} in it, and add --mapping {path}."
    return Result(_columns_text(log.columns) + text, {"path": str(path), "columns": log.columns})


@click.command()
@options.tables_options
@options.levels_option
@click.option(
    "--out", metavar="FILE.csv", help="Also write the selected patients as one flat table."
)
@click.option(
    "--draft-mapping",
    metavar="FILE.yaml",
    help="Only write a mapping to fill in, for tables that cannot be read as they are.",
)
@overwrite_option
@options.json_option
@reporting
def data(
    tables: options.Tables, levels: str | None, out: str | None, draft_mapping: str | None
) -> Result:
    """Read tables, show how each column was understood, and count the findings."""
    from lypymc._data.cohorts.cohort import record_of
    from lypymc._data.cohorts.summary import as_text, summarise
    from lypymc._data.reading.log import Log

    if draft_mapping:
        if out:
            raise InputError("Give --out once the mapping is filled in, not with --draft-mapping.")
        return _draft(tables, Path(draft_mapping))
    graph, log = options.make_graph(levels, ""), Log()
    if out:
        check_output(out, "flat table of `data --out`", [*tables.files, tables.mapping])
    cohort = tables.read(log)
    patients = record_of(cohort)
    if levels is not None:
        found = patients.consensus(graph.levels)
        patients.check_reported(found, graph.levels)
        if blank := [v for i, v in enumerate(graph.levels) if (found[..., i] < 0).all()]:
            warn(f"These patients have no finding at the level {listing(blank)}.")
    if out:
        cohort.to_csv(out)
    record = summarise(patients, graph.levels)
    return Result(_columns_text(log.columns) + as_text(record), {**record, "columns": log.columns})
