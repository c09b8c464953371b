"""Results go to standard output; progress, warnings and errors to standard error."""

import functools
import json
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import click

from lypymc._errors import InputError, printable

RESEARCH_ONLY = "lypymc is research software, not a medical device."


@dataclass(frozen=True)
class Result:
    """What a command has to say: to people, and with --json to programs."""

    text: str
    record: dict[str, Any] = field(default_factory=dict)


def note(text: str) -> None:
    click.echo(printable(text), err=True)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reporting(command: Callable[..., Result]) -> Callable[..., None]:
    """Print a command's result, its warnings as they come, and bad input with status 2."""

    @functools.wraps(command)
    def run(as_json: bool = False, **options: Any) -> None:
        warned: list[str] = []

        def show(message: Warning | str, *_: Any) -> None:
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
        record = _finite(result.record | {"warnings": warned})
        click.echo(json.dumps(record, indent=2) if as_json else printable(result.text))

    return run
