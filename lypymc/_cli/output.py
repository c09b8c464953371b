"""Show what a command has found.

Its result goes to standard output. Progress, warnings and errors go to standard error.
"""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import click

from lypymc._errors import InputError, printable
from lypymc._files import PathLike, replacing

RESEARCH_ONLY = "lypymc is research software, not a medical device."


@dataclass(frozen=True)
class Printout:
    """What a command prints: `text` for people, or with --json the object `json` for programs."""

    text: str
    json: Mapping[str, object] = field(default_factory=dict)


def note(text: str) -> None:
    """Print a line on standard error."""
    click.echo(printable(text), err=True)


def prints_result(command: Callable[..., Printout]) -> Callable[..., None]:
    """Decorate a command so that its `Printout` is printed, and each of its warnings once.

    Bad input ends with its message and status 2, and Ctrl-C with status 130. The decorator takes
    the value of --json for itself.
    """

    @functools.wraps(command)
    def run(as_json: bool = False, **options: object) -> None:
        warning_texts: list[str] = []

        def show_warning(message: Warning | str, *_: object) -> None:
            if str(message) not in warning_texts:
                warning_texts.append(str(message))
                note(f"Warning: {message}")

        try:
            # A model file may print, which must not spoil the result.
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = show_warning  # type: ignore[assignment]
                printout = command(**options)
        except InputError as error:
            note(f"Error: {error}")
            raise SystemExit(2) from None
        except KeyboardInterrupt as interrupt:
            # Long work adds a note that says what has been saved.
            note(" ".join(["Stopped.", *getattr(interrupt, "__notes__", ())]))
            raise SystemExit(130) from None
        if as_json:
            content = _only_finite({**printout.json, "warnings": warning_texts})
            click.echo(json.dumps(content, indent=2))
        else:
            click.echo(printable(printout.text))

    return run


def _only_finite(value: object) -> object:
    """Replace infinity and NaN, which JSON lacks, by None at any depth."""
    if isinstance(value, dict):
        return {key: _only_finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_only_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def save_figure(draw: Callable[[], object], path: PathLike) -> None:
    """Call `draw` without a screen, and save the figure of the axes that it returns."""
    # These imports are here to save start-up time.
    import matplotlib
    import matplotlib.pyplot as plt
    import numpy as np

    matplotlib.use("Agg")
    axes = np.array(draw(), object)
    figure = axes.flat[0].figure
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)
    plt.close(figure)
