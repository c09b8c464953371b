"""Results go to standard output; progress, warnings and errors to standard error."""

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

RESEARCH_ONLY = "lypymc is research software, not a medical device."


@dataclass(frozen=True)
class Result:
    """What a command has to say: to people, and with --json to programs."""

    text: str
    record: Mapping[str, object] = field(default_factory=dict)


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def _finite(value: object) -> object:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reporting(command: Callable[..., Result]) -> Callable[..., None]:
    """Print a command's result, its warnings as they come, and bad input with status 2."""

    @functools.wraps(command)
    def run(as_json: bool = False, **options: object) -> None:
        warned: list[str] = []

        def show(message: Warning | str, *_: object) -> None:
            if str(message) not in warned:
                warned.append(str(message))
                note(f"Warning: {message}")

        try:
            # A model file may print, which must not spoil the result.
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = show  # type: ignore[assignment]
                result = command(**options)
        except InputError as error:
            note(f"Error: {error}")
            raise SystemExit(2) from None
        except KeyboardInterrupt as interrupt:
            note(" ".join(["Stopped.", *getattr(interrupt, "__notes__", ())]))
            raise SystemExit(130) from None
        record = _finite({**result.record, "warnings": warned})
        click.echo(json.dumps(record, indent=2) if as_json else printable(result.text))

    return run


def save_figure(draw: "Callable[[], object]", path: str | Path) -> None:
    import matplotlib
    import numpy as np

    from lypymc._files import replacing

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    figure = np.array(draw(), object).flat[0].figure
    with replacing(path) as scratch:
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=150)
    plt.close(figure)
