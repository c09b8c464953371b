"""Draft a mapping from what reading a table left open, for `lypymc data --draft-mapping`."""

from collections import defaultdict
from dataclasses import replace

from lypymc._data.reading.log import Log
from lypymc._data.reading.mapping import (
    COLUMNS,
    FORMAT_VERSION,
    OPEN,
    Entry,
    TableMapping,
    match_key,
    quoted,
)

_PREAMBLE = f"""\
# Replace each {OPEN}, then read the table with --mapping.
# A line that starts with # shows how a column was understood. Remove the # to change it.
format_version: {FORMAT_VERSION}
"""


def draft(log: Log, mapping: TableMapping) -> str:
    """Write YAML with the entries of `mapping`, the open ones, and other columns as comments."""
    # The lines by `keys_of` their entry. A later line replaces an earlier one of the same keys.
    sections: dict[str, dict[str, str]] = defaultdict(dict)
    spelling_of: dict[str, str] = {}

    def add(entry: Entry, before: str = "", after: str = "") -> None:
        scope, text = mapping.keys_of(entry)
        spelling_of.setdefault(scope, entry.scope)
        sections[scope][text] = f"{before}{quoted(entry.text)}: {quoted(entry.meaning)}{after}"

    named = {match_key(entry.text) for entry in [*mapping.entries, *log.open]}
    for column in log.columns:
        by_letter = "column {column} ({title})".format_map(column)
        title = by_letter if match_key(by_letter) in named else column["title"]
        add(Entry(COLUMNS, title, column["meaning"]), before="# ")
    for entry in mapping.entries:
        add(entry)
    for entry, advice in log.open.items():
        if entry.text == OPEN:
            # Each open title needs a key of its own.
            entry = replace(entry, text=f"{OPEN}_{entry.meaning}")
        add(entry, after=f"  # {' '.join(advice.split())}")

    lines = ["columns:"]
    lines += [f"  {line}" for line in sections.pop(COLUMNS).values()]
    lines.append("values:")
    for scope, section in sections.items():
        lines.append(f"  {quoted(spelling_of[scope])}:")
        lines += [f"    {line}" for line in section.values()]
    return _PREAMBLE + "\n".join(lines) + "\n"
