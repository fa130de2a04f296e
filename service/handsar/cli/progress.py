"""A progress bar on standard error, drawn only on a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


@contextmanager
def progress_bar(scans: int | None = None) -> Iterator[Callable[[float], None]]:
    """Call it with how many of so many `scans` are done, or else with the share done of one."""
    console = Console(stderr=True)
    columns = [*Progress.get_default_columns(), *([MofNCompleteColumn()] if scans else [])]
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Imaging", total=scans or 1.0)
        yield lambda done: bar.update(task, completed=done)
