"""Keep a command from replacing a file of the user's.

Without --overwrite, a command replaces only an empty file or an earlier result of the kind that it
writes. An earlier result is known by something that lypymc wrote down, never by how it looks:

- A fit has its format record.
- A page has the line "Written by lypymc".
- A table or figure has a *receipt*: its kind and checksum, in the folder `.lypymc` beside it. CSV
  has no room for a mark, and a mark would still be there after the user had edited the file.

So a command calls `check_output` before its work, and `write_receipt` after each table or figure.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

import click

from lypymc._errors import InputError, warn
from lypymc._files import PathLike, check_writable, make_folder, write_text


class Kind(StrEnum):
    """The kinds of file that commands write, in the words that messages and receipts use."""

    FIT = "fit"
    PAGE = "page"
    FIGURE = "figure"
    PATIENTS = "flat table of `data --out`"
    RISKS = "table of risks"
    VOLUMES = "table of volumes"
    PROTOCOL = "protocol"
    COMPARISON = "comparison"


# The flag stays in click's context, so that no command has to pass it on.
_OVERWRITE = "lypymc.overwrite"
overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _, value: context.meta.update({_OVERWRITE: value}),
    help="Replace an output file even if it is not an earlier result of this kind.",
)


def check_output(out: PathLike, kind: Kind, inputs: Iterable[str | None] = ()) -> None:
    """Fail before long work if `out` cannot or may not be written.

    None of the command's `inputs` may be replaced, not even with --overwrite.
    """
    path = Path(out)
    if kind == Kind.FIGURE and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {out} must end in .png, .pdf or .svg.")
    check_writable(path)
    if not path.exists():
        return
    for name in inputs:
        if name and Path(name).exists() and path.samefile(name):
            raise InputError(f"{out} is also an input. Choose another name for the output.")
    if click.get_current_context().meta.get(_OVERWRITE) or not has_content(path):
        return
    # A file that cannot be read, or that has no receipt, is not known to be ours.
    with suppress(ValueError, IndexError, OSError):
        if _is_earlier_result(path, kind):
            return
    raise InputError(
        f"{out} exists, and is not an earlier {kind}. Choose another name, or add --overwrite."
    )


def write_receipt(out: PathLike, kind: Kind) -> None:
    """Note that the table or figure just written is ours, so that a rerun may replace it."""
    path = Path(out)
    receipt = _receipt_path(path)
    try:
        make_folder(receipt.parent)
        write_text(receipt, _receipt_text(path, kind))
    except (InputError, OSError) as error:
        warn(f"{out} was written, but replacing it will need --overwrite. {error}")


def check_new_file(out: PathLike) -> None:
    """Refuse any file that has content. A template, say, must not replace one that is filled in."""
    path = Path(out)
    if has_content(path):
        raise InputError(f"{path} exists already. Remove it, or choose another name with --out.")


def has_content(path: Path) -> bool:
    """Say whether a file exists and is not empty."""
    return path.exists() and path.stat().st_size > 0


def _is_earlier_result(path: Path, kind: Kind) -> bool:
    if kind == Kind.FIT:
        # This import is here to save start-up time.
        from lypymc._fits.storage import contents

        contents(path, ())  # It raises an error unless the file has a format record.
        return True
    if kind == Kind.PAGE:
        page = path.read_bytes()
        return page.startswith(b"<!doctype html>") and b"Written by lypymc" in page
    return _receipt_path(path).read_text("utf-8") == _receipt_text(path, kind)


def _receipt_path(path: Path) -> Path:
    """Each file has its own receipt, so that commands can write to one folder at the same time."""
    target = path.resolve()
    return target.parent / ".lypymc" / f"{target.name}.receipt"


def _receipt_text(path: Path, kind: Kind) -> str:
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    return f"{kind}\nsha256 {checksum}\n"
