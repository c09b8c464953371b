"""The package's one error and one warning, and the helpers that word their messages."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE_FOLDER = str(Path(__file__).parent)


class InputError(ValueError):
    """A file, argument or model cannot be used. The message names the cause and the mend.

    It is a `ValueError`. The command line prints its message and ends with status 2.

    Examples:
        >>> try:
        ...     lp.shipped_fit("larynx")
        ... except lp.InputError as error:
        ...     print(error)
        There is no shipped fit 'larynx'. Choose from: oropharynx, head-and-neck, head-and-neck-1.
    """


class LypymcWarning(UserWarning):
    """A result was produced, but something about it or its input needs attention.

    Examples:
        A script that nobody watches can stop at the first such warning.

        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=lp.LypymcWarning):
        ...     risk = lp.risk(lp.shipped_fit(), t_category=2, midline=False, ipsi="II")
    """


def warn(message: str) -> None:
    """Give a `LypymcWarning` that points at the user's line, the first outside this package."""
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, LypymcWarning, stacklevel=stacklevel)


def listing(items: Iterable[object], limit: int = 20) -> str:
    """Join at most `limit` items for a message, and say how many were left off."""
    texts = [str(item) for item in items]
    if not texts:
        return "none"
    joined = ", ".join(texts[:limit])
    if len(texts) > limit:
        return f"{joined} and {len(texts) - limit} more"
    return joined


def unknown_name(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """Make the error for a name that does not exist, with the names that do."""
    return InputError(f"There is no {kind} {name!r}. Choose from: {listing(valid, 40)}.")


def printable(text: object) -> str:
    """Spell out all control characters but line breaks, so that none can steer a terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else repr(character)[1:-1]
        for character in str(text)
    )


def reason(error: BaseException) -> str:
    """Word an error for use in a message: ours in full, any other by its type and first line."""
    if isinstance(error, InputError):
        return str(error)
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"
