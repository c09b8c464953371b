"""A search's folder: one file that says what is searched, and one with a line for each result.

Results are only ever appended, so a search that is killed loses none and can resume.
"""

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
DEFINITION = "search.json"
SCORES = "scores.jsonl"

# The two methods that give a graph's evidence: a quick approximation, and the estimate of a fit.
SCREEN = "screen"
EXACT = "exact"


class Score(TypedDict):
    """One line of the scores. Bit i of `mask` says whether the graph has arc i.

    The fixed arcs are counted first, and then the candidates.
    """

    mask: int
    method: str
    log_evidence: float
    se: float
    doubtful: bool


class SearchDefinition(TypedDict):
    """What is being searched. A search resumes only if all of it is the same.

    Attributes:
        data: A hash of the patients.
        model: The model's log density at three fixed points.
        levels: The levels of every graph.
        fixed: The arcs that every graph has.
        candidates: The arcs that a graph may have.
        greedy: Whether the search climbs from graph to graph, or tries all.
        audit: How many graphs get the exact evidence at random, to measure the screen's error.
        seed: The seed from which that of each graph follows.
        complete: Whether the search has finished.
    """

    data: str
    model: list[float]
    levels: list[str]
    fixed: list[str]
    candidates: list[str]
    greedy: bool
    audit: int
    seed: int
    complete: NotRequired[bool]


# The scores of a search by method and mask.
type Scores = dict[tuple[str, int], Score]


def read_definition(folder: PathLike) -> SearchDefinition:
    path = Path(folder, DEFINITION)
    content = read_bytes(path, 2**20)
    try:
        definition = json.loads(content)
        version = int(definition["format_version"])
        if not {"candidates", "seed", "fixed"}.issubset(definition):
            raise KeyError
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged or not from a search. Choose another folder."
        ) from None
    check_version(version, FORMAT_VERSION, str(path))
    return definition


def read_scores(folder: PathLike) -> Scores:
    path = Path(folder, SCORES)
    scores = {}
    for number, line in enumerate(_complete_lines(path).splitlines(), 1):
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
                f"{path}, line {number} is damaged. Delete that line and run the search again."
            ) from None
    return scores


def _complete_lines(path: Path) -> bytes:
    """Read a file without the half line that a killed search can leave at its end."""
    content = read_bytes(path, 2**31) if path.exists() else b""
    return content[: content.rfind(b"\n") + 1]


class Ledger:
    """The scores of a running search, which are on the disk as soon as they are added."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / SCORES
        self.scores = read_scores(folder)
        with suppress(FileNotFoundError):
            os.truncate(self.path, len(_complete_lines(self.path)))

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

    def mark_complete(self) -> None:
        definition = {**read_definition(self.folder), "complete": True}
        write_text(self.folder / DEFINITION, json.dumps(definition, indent=1))


@contextmanager
def open_ledger(path: PathLike, definition: SearchDefinition) -> Iterator[Ledger]:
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
        _start_or_resume(folder, definition)
        yield Ledger(folder)
    finally:
        lock.release()


def _start_or_resume(folder: Path, definition: SearchDefinition) -> None:
    if (folder / DEFINITION).exists():
        stored = read_definition(folder)
        differing = [key for key, value in definition.items() if not agrees(stored.get(key), value)]
        if differing:
            raise InputError(
                f"{folder} holds a search with other {listing(differing)}. Resume with what it "
                "was started with, or choose another folder."
            )
    elif any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder} holds other files. Choose a new or empty folder.")
    else:
        content = {"format_version": FORMAT_VERSION, **definition}
        write_text(folder / DEFINITION, json.dumps(content, indent=1))


def agrees(stored: object, value: object) -> bool:
    """Tell whether two entries of a definition are equal, but for the last digits of numbers.

    Those may differ between processors and releases.
    """
    if isinstance(stored, list) and isinstance(value, list):
        return len(stored) == len(value) and all(map(agrees, stored, value))
    if isinstance(stored, float) and isinstance(value, float):
        return math.isclose(stored, value, rel_tol=1e-10)
    return stored == value
