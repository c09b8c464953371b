"""Show the progress of long work: on standard error, or in a notebook's own output."""

import html
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lypymc._errors import printable

# A function that is told how much of the work is done.
type Update = Callable[[int], None]

_SECONDS_BETWEEN_LOG_LINES = 30


def say(line: str) -> None:
    """Print a line on standard error, which keeps it apart from a command's result."""
    print(printable(line), file=sys.stderr)


@contextmanager
def progress(title: str, total: int, *, show: bool = True) -> Iterator[Update]:
    """Show a bar with the time left, and yield a function that takes the amount done."""
    if not show:
        yield lambda done: None
        return
    # A quick answer shows no bar, and should not wait for this import.
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if console.is_jupyter:
        yield from _progress_in_notebook(title, total)
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task_id = bar.add_task(title, total=total)
        task = bar.tasks[0]
        logged_at = 0.0

        def update(done: int) -> None:
            nonlocal logged_at
            bar.update(task_id, completed=done)
            elapsed = task.elapsed or 0
            # A log file gets a line now and then, since it cannot show a moving bar.
            if not console.is_terminal and elapsed > logged_at + _SECONDS_BETWEEN_LOG_LINES:
                logged_at = elapsed
                line = f"{title}: {done} of {total}"
                if task.time_remaining is not None:
                    line += f", {task.time_remaining:.0f} s left"
                console.print(line)

        yield update
        bar.update(task_id, completed=total)


def _progress_in_notebook(title: str, total: int) -> Iterator[Update]:
    """Show the browser's own bar, which needs no widgets."""
    # IPython is no dependency of the package, but every notebook has it.
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        element = f'<progress value="{done}" max="{total}"></progress>'
        return {
            "text/html": f"{html.escape(title)} {element} {done} of {total}",
            "text/plain": f"{title}: {done} of {total}",
        }

    handle = display(bar(0), raw=True, display_id=True)
    yield lambda done: handle.update(bar(done), raw=True)
    handle.update(bar(total), raw=True)
