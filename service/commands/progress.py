"""Progress with the time left: a bar on a terminal, a line at each tenth in a log."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import timedelta

from stillscene.service.commands.printing import say


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[Collection[object]], None]]:
    """Show the progress of ``total`` chunks, and provide a callback that takes all chunks done so far."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = title, BarColumn(), TaskProgressColumn(), MofNCompleteColumn(), "chunks,", TimeRemainingColumn(), "left"
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        bar.add_task(title, total=total)
        task = bar.tasks[0]

        def advance(chunks: Collection[object]) -> None:
            done = len(chunks)
            is_new_tenth = 10 * done // total > 10 * task.completed // total
            bar.update(task.id, completed=done)
            if is_new_tenth and not console.is_terminal:
                left = "" if task.time_remaining is None else f", {timedelta(seconds=task.time_remaining)} left"
                say(f"{title} {done / total:.0%} {done}/{total} chunks{left}")

        yield advance
