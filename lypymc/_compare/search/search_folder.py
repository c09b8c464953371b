"""A search's folder: what is being searched, and one line for each result."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NotRequired, TypedDict

from filelock import FileLock, Timeout

from lypymc._errors import InputError, listing
from lypymc._files import PathLike, check_version, make_folder, read_bytes, write_text

FORMAT_VERSION = 1
SETTINGS, SCORES = "search.json", "scores.jsonl"

SCREEN, EXACT = "screen", "exact"


class Score(TypedDict):
    """One line of the scores."""

    mask: int
    method: str
    log_evidence: float
    se: float
    doubtful: bool


class Settings(TypedDict):
    """What is being searched. `data` and `model` are fingerprints."""

    data: str
    model: list[float]
    levels: list[str]
    fixed: list[str]
    candidates: list[str]
    greedy: bool
    audit: int
    seed: int
    complete: NotRequired[bool]


# By method and mask.
type Scores = dict[tuple[str, int], Score]


def read_settings(folder: PathLike) -> Settings:
    path = Path(folder, SETTINGS)
    content = read_bytes(path, 2**20)
    try:
        settings = json.loads(content)
        version, _ = (
            int(settings["format_version"]),
            (settings["candidates"], settings["seed"], settings["fixed"]),
        )
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged or not from a search. Choose another folder."
        ) from None
    check_version(version, FORMAT_VERSION, str(path))
    return settings


def _complete_lines(folder: PathLike) -> bytes:
    """A search that was killed can leave half a line at the end."""
    path = Path(folder, SCORES)
    content = read_bytes(path, 2**31) if path.exists() else b""
    return content[: content.rfind(b"\n") + 1]


def read_scores(folder: PathLike) -> Scores:
    scores = {}
    for number, line in enumerate(_complete_lines(folder).splitlines(), 1):
        try:
            row = json.loads(line)
            scores[row["method"], int(row["mask"])] = Score(
                mask=int(row["mask"]),
                method=row["method"],
                log_evidence=float(row["log_evidence"]),
                se=float(row["se"]),
                doubtful=bool(row["doubtful"]),
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{Path(folder, SCORES)}, line {number} is damaged. Delete that line and run the "
                "search again."
            ) from None
    return scores


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.path, self.scores = folder / SCORES, read_scores(folder)
        with suppress(FileNotFoundError):
            os.truncate(self.path, len(_complete_lines(folder)))

    def add(self, rows: list[Score]) -> None:
        try:
            with self.path.open("a", encoding="utf-8", newline="") as file:
                file.write("".join(json.dumps(row) + "\n" for row in rows))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path}: {error.strerror}. Mend that, and run the search again."
            ) from None
        self.scores |= {(row["method"], row["mask"]): row for row in rows}


def same(stored: object, value: object) -> bool:
    """Numbers may differ in their last digits between processors and releases."""
    if isinstance(stored, list) and isinstance(value, list):
        return len(stored) == len(value) and all(map(same, stored, value))
    if isinstance(stored, float) and isinstance(value, float):
        return math.isclose(stored, value, rel_tol=1e-10)
    return stored == value


@contextmanager
def open_ledger(path: PathLike, settings: Settings) -> Iterator[Ledger]:
    """Start a search, or resume the same one. Only one process at a time holds the folder."""
    folder = make_folder(path)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another search is running in {folder}. Wait for it, or stop it."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder."
        ) from None
    try:
        if (folder / SETTINGS).exists():
            stored = read_settings(folder)
            if other := [
                key for key, value in settings.items() if not same(stored.get(key), value)
            ]:
                raise InputError(
                    f"{folder} holds a search with other {listing(other)}. Resume with what it "
                    "was started with, or choose another folder."
                )
        elif any(entry.name[0] != "." for entry in folder.iterdir()):
            raise InputError(f"{folder} holds other files. Choose a new or empty folder.")
        else:
            write_text(
                folder / SETTINGS,
                json.dumps({"format_version": FORMAT_VERSION, **settings}, indent=1),
            )
        yield Ledger(folder)
    finally:
        lock.release()
