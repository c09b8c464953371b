"""Draft a mapping from what reading a table left open."""

from lypymc._data.reading.log import Log
from lypymc._data.reading.mapping import FORMAT_VERSION, OPEN, Line, TableMapping, key, quoted

_START = f"""\
# Replace each {OPEN}, then read the table with --mapping.
# A line that starts with # shows how a column was understood. Remove the # to change it.
format_version: {FORMAT_VERSION}
"""


def draft(log: Log, given: TableMapping) -> str:
    """The given entries, the open ones, and as comments all other columns."""
    entries = [(line, "") for line in given.lines]
    entries += [
        (line if line.text == OPEN else Line(line.scope, line.text), advice)
        for line, advice in log.open.items()
    ]
    scopes: dict[str, dict[str, str]] = {"": {}}
    for column in log.columns:
        scopes[""][key(column["title"])] = (
            f"# {quoted(column['title'])}: {quoted(column['meaning'])}"
        )
    for line, advice in entries:
        # Each open title needs a key of its own.
        text = f"{OPEN}_{line.meaning}" if line.text == OPEN else line.text
        scope = next((name for name in scopes if key(name) == key(line.scope)), line.scope)
        note = f"  # {' '.join(advice.split())}" if advice else ""
        scopes.setdefault(scope, {})[key(text)] = f"{quoted(text)}: {quoted(line.meaning)}{note}"
    lines = ["columns:", *(f"  {entry}" for entry in scopes.pop("").values()), "values:"]
    for scope, values in scopes.items():
        lines += [f"  {quoted(scope)}:", *(f"    {entry}" for entry in values.values())]
    return _START + "\n".join(lines) + "\n"
