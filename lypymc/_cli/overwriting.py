"""A command replaces only an empty file, or an earlier result of the kind that it writes."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import click

from lypymc._errors import InputError
from lypymc._files import check_writable

_FLAG = "lypymc.overwrite"
overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update({_FLAG: value}),
    help="Replace an output file even if it is not an earlier result of this kind.",
)


def _ends(path: Path) -> bytes:
    """The start and the end of a file."""
    with path.open("rb") as file:
        start = file.read(2**16)
        file.seek(max(len(start), path.stat().st_size - 2**16))
        return start + file.read()


def _has_header(start: str) -> Callable[[Path], bool]:
    return lambda path: _ends(path).startswith(codecs.BOM_UTF8 + start.encode())


def _is_fit(path: Path) -> bool:
    from lypymc._fits.storage import contents

    contents(path, ())
    return True


def _is_flat_table(path: Path) -> bool:
    """As `data --out` wrote it. A spreadsheet that saves it again spells True otherwise."""
    if not _has_header("t_category,midline,")(path):
        return False
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.reader(file)
        found = [i for i, name in enumerate(next(rows)) if re.search("_(ipsi|contra)_", name)]
        return all(row[i] in ("True", "False", "") for row in rows for i in (1, *found[-1:]))


_KINDS: dict[str, Callable[[Path], bool]] = {
    "fit": _is_fit,
    "page": lambda path: (
        _ends(path).startswith(b"<!doctype html>") and b"Written by lypymc" in path.read_bytes()
    ),
    "figure": lambda path: b"Matplotlib" in _ends(path),
    "flat table of `data --out`": _is_flat_table,
    "table of risks": _has_header("site,mean,lower,upper,"),
    "table of volumes": lambda path: (
        re.match(rb"\W*patient,.*,treat_contra,missed,", _ends(path)) is not None
    ),
    "protocol": lambda path: (
        re.match(rb"\W*t_.*,treat_contra,missed,missed_upper,share", _ends(path)) is not None
    ),
    "comparison": _has_header("model,log_evidence,"),
}


def check_output(out: str | Path, kind: str, inputs: Iterable[str | None] = ()) -> None:
    """Fail before long work, and never write over an input."""
    path, recognise = Path(out), _KINDS[kind]
    if kind == "figure" and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {out} must end in .png, .pdf or .svg.")
    check_writable(path)
    if not path.exists():
        return
    if any(name and Path(name).exists() and path.samefile(name) for name in inputs):
        raise InputError(f"{out} is also an input. Choose another name for the output.")
    if click.get_current_context().meta.get(_FLAG) or not path.stat().st_size:
        return
    with suppress(ValueError, IndexError, OSError, csv.Error):
        if recognise(path):
            return
    raise InputError(
        f"{out} exists, and is not an earlier {kind}. Choose another name, or add --overwrite."
    )


def new_file(path: Path) -> Path:
    """A starting point must never replace the work that grew from one."""
    if path.exists() and path.stat().st_size:
        raise InputError(f"{path} exists already. Remove it, or choose another name with --out.")
    return path
