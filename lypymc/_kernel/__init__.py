"""The log-density and its gradient as machine code."""

import hashlib
from pathlib import Path

from lypymc._domain import arrays

_SOURCES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(arrays.__file__)]
SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:16]


def symbol(name: str) -> str:
    """Give the name under which compiled code finds an entry point of this very source."""
    return f"lypymc_{name}_{SOURCE_HASH}"
