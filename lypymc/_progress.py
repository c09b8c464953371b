"""Progress on standard error."""

import html
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lypymc._errors import printable


def _in_notebook(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """The browser's own bar, which needs no widgets."""
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        shown = f'<progress value="{done}" max="{total}"></progress> {done} of {total}'
        return {
            "text/html": f"{html.escape(title)} {shown}",
            "text/plain": f"{title}: {done} of {total}",
        }

    handle = display(bar(0), raw=True, display_id=True)
    yield lambda done: handle.update(bar(done), raw=True)
    handle.update(bar(total), raw=True)


def say(line: str) -> None:
    print(printable(line), file=sys.stderr)


@contextmanager
def progress(title: str, total: int, *, show: bool = True) -> Iterator[Callable[[int], None]]:
    """A bar with the time left. Yields a function that takes the amount done."""
    if not show:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    if console.is_jupyter:
        yield from _in_notebook(title, total)
        return
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task, shown = bar.add_task(title, total=total), [0.0]

        def update(done: int) -> None:
            bar.update(task, completed=done)
            state = bar.tasks[0]
            # A log file gets a line now and then, since it cannot show a moving bar.
            if not console.is_terminal and (state.elapsed or 0) > shown[0] + 30:
                shown[0] = state.elapsed or 0
                left = (
                    "" if state.time_remaining is None else f", {state.time_remaining:.0f} s left"
                )
                console.print(f"{title}: {done} of {total}{left}")

        yield update
        bar.update(task, completed=total)
