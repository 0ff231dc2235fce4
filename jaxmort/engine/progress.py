"""A progress bar and notices, on standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxmort.engine.jobs import current_job

# Compiling for longer than this many seconds prints a notice, so that quick jobs stay silent.
_NOTICEABLE_SECONDS = 0.3
_drawing = threading.Lock()
# This holds the number of the last job that said it was compiling.
_told = [-1]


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


@contextmanager
def compiling_notice() -> Iterator[None]:
    """Tell a terminal or a notebook why it waits: once a job, if the wait is noticeable."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    job = current_job().number

    def tell() -> None:
        if watched and _told[0] != job:
            _told[0] = job
            print("jaxmort is compiling for this job; a repeat will not wait.", file=sys.stderr)

    (timer := threading.Timer(_NOTICEABLE_SECONDS, tell)).start()
    try:
        yield
    finally:
        timer.cancel()
