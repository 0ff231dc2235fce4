"""A progress bar on standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_drawing = threading.Lock()


@contextmanager
def progress_bar(
    label: str | None, total: int, wanted: bool | None
) -> Iterator[Callable[[], None]]:
    """Yield a function that advances the bar. There is one bar at most: the outermost."""
    wanted = sys.stderr.isatty() if wanted is None else wanted
    if label is None or not wanted or not _drawing.acquire(blocking=False):
        yield lambda: None
        return
    try:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        console = Console(stderr=True)
        with Progress(console=console, transient=console.is_terminal) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda: bar.advance(task)
    finally:
        _drawing.release()
