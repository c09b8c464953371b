"""The command `data`, which shows how tables were read, or drafts a mapping for them.

Imports inside functions save start-up time.
"""

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from lypymc._cli import options
from lypymc._cli.output import Printout, note, prints_result
from lypymc._cli.overwriting import Kind, check_output, has_content, overwrite_option, write_receipt
from lypymc._errors import InputError, listing, warn
from lypymc._files import write_text

if TYPE_CHECKING:
    from lypymc._data.reading.log import Understood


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
@prints_result
def data(
    tables: options.Tables, levels: str | None, out: str | None, draft_mapping: str | None
) -> Printout:
    """Read tables, show how each column was understood, and count the findings."""
    from lypymc._data.cohorts.cohort import record_of
    from lypymc._data.cohorts.summary import as_text, summarise
    from lypymc._data.reading.log import Log
    from lypymc._domain.arrays import UNKNOWN

    if draft_mapping:
        if out:
            raise InputError("Give --out once the mapping is filled in, not with --draft-mapping.")
        return _write_draft(tables, Path(draft_mapping))
    graph = options.make_graph(levels, arcs="")
    if out:
        check_output(out, Kind.PATIENTS, [*tables.files, tables.mapping])
    log = Log()
    cohort = tables.read(log)
    record = record_of(cohort)

    if levels is not None:
        consensus = record.consensus(graph.levels)  # Its shape is (patient, side, level).
        record.check_reported(consensus, graph.levels)
        blank_levels = [
            level for v, level in enumerate(graph.levels) if (consensus[..., v] == UNKNOWN).all()
        ]
        if blank_levels:
            warn(f"These patients have no finding at the level {listing(blank_levels)}.")
    if out:
        if any(record.in_hindsight(name).any() for name in record.hindsight):
            warn(
                f"{out} does not say which of its readings follow from surgery, so they would "
                "flatter or spoil a validation. Validate with --dataset instead."
            )
        cohort.to_csv(out)
        write_receipt(out, Kind.PATIENTS)

    counts = summarise(record, graph.levels)
    text = _describe_columns(log.columns) + as_text(counts)
    return Printout(text, {**counts, "columns": log.columns})


def _write_draft(tables: options.Tables, path: Path) -> Printout:
    """Read the tables as far as possible, and write a mapping with gaps for all that is unclear."""
    from lypymc._data.reading.log import Log
    from lypymc._data.reading.mapping import OPEN, read_mapping
    from lypymc._data.reading.mapping_draft import draft

    if has_content(path):
        raise InputError(f"{path} exists already. Remove it, or choose another name.")
    log = Log()
    try:
        tables.read(log)
    except InputError as error:
        if not log.columns:
            raise
        # The draft is the mend for this error, so it is shown and the work goes on.
        note(str(error).removesuffix(options.DRAFT_HINT))
    if not log.columns:
        raise InputError("--draft-mapping is for your own tables. Give their files.")
    write_text(path, draft(log, read_mapping(tables.mapping)))
    text = _describe_columns(log.columns)
    text += f"Wrote {path}. Replace each {OPEN} in it, and add --mapping {path}."
    return Printout(text, {"path": str(path), "columns": log.columns})


class _Line(NamedTuple):
    """What is printed about one column, or about a run of them such as "F-K"."""

    place: str
    title: str
    meaning: str


def _describe_columns(columns: "list[Understood]") -> str:
    """List, file by file, where each column is, what its title says and how it was understood."""
    text = ""
    for file, file_columns in groupby(columns, lambda column: column["file"]):
        lines = [_line_about(list(run)) for _, run in groupby(file_columns, _line_key)]
        width = min(40, max(len(line.title) for line in lines))
        text += f"Columns of {file}\n"
        for line in lines:
            text += f"  {line.place:<6} {line.title:<{width}}  {line.meaning}\n"
        text += "\n"
    return text


def _line_key(column: "Understood") -> str:
    """Give a key that neighbouring columns have in common if they are to share a line.

    Readings whose titles only repeat their meaning, such as `CT_ipsi_II`, share the line of their
    modality and side. Any other column has its own.
    """
    meaning = column["meaning"]
    if column["title"].replace("/", "_") == meaning and meaning.count("_") >= 2:
        return meaning.rpartition("_")[0]
    return column["column"]


def _line_about(run: "list[Understood]") -> _Line:
    first = run[0]
    if len(run) == 1:
        title = " ".join(first["title"].split())
        return _Line(first["column"], title, first["meaning"])
    levels = ", ".join(column["meaning"].rpartition("_")[2] for column in run)
    return _Line(f"{first['column']}-{run[-1]['column']}", _line_key(first), f"levels {levels}")
