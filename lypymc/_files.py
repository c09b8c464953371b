"""Write and read the user's files.

A file is written under a scratch name and then renamed, so that a reader sees either the old
content or the complete new one. Reading has a limit on size, and recognises the encodings in which
spreadsheets save text. Whatever the operating system refuses becomes an `InputError`.

Even `lypymc --help` loads this file, so it imports other libraries only where it uses them.
"""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lypymc._errors import InputError, warn

type PathLike = str | os.PathLike[str]

# Accents in Windows-1252 rarely come in runs, unlike the bytes of other encodings.
_GARBLED = r"[\xc2-\xc3][^\x00-\x7f]|[^\x00-\x7f]{4}"


def _create_scratch_file(target: Path) -> Path:
    """Create an empty file in the folder of `target`, where a rename can put it in its place."""
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give the name of a file.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {target}: it is not an ordinary file. Give another name.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.touch()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    return scratch


def check_writable(path: PathLike) -> None:
    """Fail now, before long work, if `path` could not be written later."""
    _create_scratch_file(Path(path).resolve()).unlink()


def check_version(version: int, supported: int, what: str) -> None:
    """Refuse the file called `what` if its format is newer than this release can read."""
    if version > supported:
        raise InputError(
            f"{what} has format version {version}, and this lypymc reads versions up to "
            f"{supported}. Upgrade lypymc to open it."
        )


def cache_folder() -> Path:
    """Give the folder for downloads and machine code, which need not exist yet."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("LYPYMC_CACHE") or user_cache_path("lypymc")).expanduser()


def make_folder(path: PathLike) -> Path:
    """Create a folder for output, with its parents."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {path}: {error.strerror}. Choose another."
        ) from None
    return Path(path)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` once the block has succeeded."""
    target = Path(path).resolve()
    scratch = _create_scratch_file(target)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8. An existing file is replaced only by a complete new one."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a user's file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size <= limit:
                # A pipe states no size, so the length is checked again.
                content = file.read(limit + 1)
                if len(content) <= limit:
                    return content
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise InputError(
        f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the "
        "right file, or split it."
    )


def decode(content: bytes, path: PathLike) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252. `path` names the file in messages."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = _decode_as(content, "utf_16")
    elif content.count(0) > len(content) / 4:
        # In UTF-16 each Latin letter has a zero byte, which comes second in little-endian order.
        little_endian = content[1::2].count(0) > content[::2].count(0)
        text = _decode_as(content, "utf_16_le" if little_endian else "utf_16_be")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = _decode_as(content.removeprefix(codecs.BOM_UTF8), "cp1252")
            garbled = re.search(_GARBLED, text or "")
            if garbled:
                warn(
                    f"{path} was read as Windows-1252, which gives {garbled[0]!r}. If names look "
                    "garbled, save it as UTF-8."
                )
    if text is None or "\0" in text:
        raise InputError(
            f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Check that it is the right "
            "file, and save it as UTF-8."
        )
    return text


def _decode_as(content: bytes, encoding: str) -> str | None:
    """Give the text without its byte-order mark, or None if it is not in this encoding."""
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=[encoding], threshold=10, enable_fallback=False)
    best = matches.best()
    return None if best is None else str(best).removeprefix("\ufeff")
