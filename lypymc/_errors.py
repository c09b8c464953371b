"""The package's error and warning, and helpers that word them."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """A file, argument or model cannot be used. The message names the cause and the mend."""


class LypymcWarning(UserWarning):
    """A result was produced, but something about it or its input needs attention."""


def warn(message: str) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LypymcWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 20) -> str:
    """Join items for a message, and say how many were left off."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more if texts else "none"


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that does not exist."""
    return InputError(f"There is no {kind} {name!r}. Choose from: {listing(valid, 40)}.")


def printable(text: object) -> str:
    """Text in which no control character can steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def reason(error: BaseException) -> str:
    """Any error in one line."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {str(error).strip().partition('\n')[0]}"
