"""Write files so that a reader sees the old content or the complete new one."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lypymc._errors import InputError, warn

type PathLike = str | os.PathLike[str]


def _scratch(path: Path) -> Path:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give another name.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.touch()
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    return scratch


def check_writable(path: PathLike) -> None:
    """Fail now, before long work, if `path` could not be written later."""
    _scratch(Path(path).resolve()).unlink()


def check_version(found: int, supported: int, what: str) -> None:
    if found > supported:
        raise InputError(
            f"{what} has format version {found}, and this lypymc reads versions up to "
            f"{supported}. Upgrade lypymc to open it."
        )


def cache_folder() -> Path:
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
    scratch = _scratch(target)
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
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a user's file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            content = b"" if too_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(content) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the "
            "right file, or split it."
        )
    return content


def _decoded_as(content: bytes, encoding: str) -> str | None:
    from charset_normalizer import from_bytes

    guess = from_bytes(content, cp_isolation=[encoding], threshold=10, enable_fallback=False).best()
    return None if guess is None else str(guess).removeprefix("\ufeff")


def decode(content: bytes, path: PathLike) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252."""
    text = None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        text = _decoded_as(content, "utf_16")
    elif content.count(0) > len(content) / 4:
        text = _decoded_as(
            content, "utf_16_le" if content[1::2].count(0) > content[::2].count(0) else "utf_16_be"
        )
    else:
        with suppress(UnicodeDecodeError):
            text = content.decode("utf-8-sig")
        if text is None:
            text = _decoded_as(content.removeprefix(b"\xef\xbb\xbf"), "cp1252")
            # Accents in Windows-1252 rarely come in runs, unlike the bytes of other encodings.
            if odd := re.search(r"[\xc2-\xc3][^\x00-\x7f]|[^\x00-\x7f]{4}", text or ""):
                warn(
                    f"{path} was read as Windows-1252, which gives {odd[0]!r}. If names look "
                    "garbled, save it as UTF-8."
                )
    if text is None or "\0" in text:
        raise InputError(
            f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Check that it is the right "
            "file, and save it as UTF-8."
        )
    return text
