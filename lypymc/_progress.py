"""Progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar with the time left. Yields a function that takes the amount done."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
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
