"""Reading in a second thread while the main one imports JAX."""

import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import TypeVar

from jaxmort.errors import with_warnings_held

First = TypeVar("First")
Second = TypeVar("Second")
# Seconds between checks for Ctrl-C, which on Windows does not wake a thread that waits.
_CHECK_EVERY = 0.1


def side_by_side(
    here: Callable[[], First], in_thread: Callable[[], Second]
) -> tuple[First, Second]:
    """Run two functions at once, and give their results, warnings and errors in that order.

    All threads share the warning filters, and two that are inside `catch_warnings`, which pandas
    uses, can restore each other's. So jaxmort's warnings are held until both functions have ended
    and the filters are as they were before. Ctrl-C does not wait for the thread.
    """
    pool = futures.ThreadPoolExecutor(1)
    with warnings.catch_warnings(), _postponing_ctrl_c() as interrupted:
        second = pool.submit(_deferred, in_thread)
        pool.shutdown(wait=False)
        first = _deferred(here)
        while not second.done() and not interrupted.is_set():
            futures.wait([second], _CHECK_EVERY)
    return first(), second.result()()


@contextmanager
def _postponing_ctrl_c() -> Iterator[threading.Event]:
    """Record the first Ctrl-C, and raise `KeyboardInterrupt` for it when the block ends.

    An import is no place to raise it. Python ignores an exception in JAX's callback of the garbage
    collector, and a compiled module that is interrupted while it loads can abort the process. A
    second Ctrl-C is raised at once.
    """
    interrupted = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return

    def record(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, record)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted.is_set():
            raise KeyboardInterrupt


def _deferred(work: Callable[[], First]) -> Callable[[], First]:
    """Run `work` now. The returned function issues its warnings, then returns or raises."""
    outcome = futures.Future[First]()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    issue_warnings = with_warnings_held(attempt)

    def finish() -> First:
        issue_warnings()
        return outcome.result()

    return finish
