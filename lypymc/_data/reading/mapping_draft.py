"""Draft a mapping from what reading a table left open, for `lypymc data --draft-mapping`."""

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
    # The lines by scope and by `match_key`. A later line replaces an earlier one of the same key.
    sections: dict[str, dict[str, str]] = {COLUMNS: {}}

    def add(entry: Entry, comment: str = "") -> None:
        same_scope = (name for name in sections if match_key(name) == match_key(entry.scope))
        section = sections.setdefault(next(same_scope, entry.scope), {})
        section[match_key(entry.text)] = f"{quoted(entry.text)}: {quoted(entry.meaning)}{comment}"

    for column in log.columns:
        title = column["title"]
        sections[COLUMNS][match_key(title)] = f"# {quoted(title)}: {quoted(column['meaning'])}"
    for entry in mapping.entries:
        add(entry)
    for entry, advice in log.open.items():
        if entry.text == OPEN:
            # Each open title needs a key of its own.
            entry = replace(entry, text=f"{OPEN}_{entry.meaning}")
        add(entry, f"  # {' '.join(advice.split())}")

    lines = ["columns:"]
    lines += [f"  {line}" for line in sections.pop(COLUMNS).values()]
    lines.append("values:")
    for scope, section in sections.items():
        lines.append(f"  {quoted(scope)}:")
        lines += [f"    {line}" for line in section.values()]
    return _PREAMBLE + "\n".join(lines) + "\n"
