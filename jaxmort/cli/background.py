"""Work that is mostly Python, on another core while JAX is imported."""

import multiprocessing
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from jaxmort.errors import JaxmortError

Result = TypeVar("Result")


@contextmanager
def in_background(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Yield a function that returns the result of `work`.

    A forked process does the work where that is safe: on Linux, before JAX has started threads.
    Elsewhere the function does the work itself. A thread will not do, because pandas and the
    imports would both change the warning filters, which all threads share.
    """
    if sys.platform != "linux" or "jax" in sys.modules:
        yield work
        return
    # A pool's worker would outlive a command that is killed. This one ends with the pipe.
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_send, args=(work, receiver, sender))
    with sender:
        child.start()

    def result() -> Any:
        try:
            value, error = receiver.recv()
        except (EOFError, OSError):
            raise JaxmortError("Reading was stopped, perhaps for lack of memory.") from None
        if error:
            raise error
        return value

    try:
        yield result
    finally:
        child.kill()
        receiver.close()


def _send(work: Callable[[], Any], receiver: Any, sender: Any) -> None:
    receiver.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The command answers it.
    outcome: tuple[Any, Exception | None]
    try:
        outcome = work(), None
    except Exception as error:
        error.add_note(traceback.format_exc())
        outcome = None, error
    with suppress(BrokenPipeError):
        sender.send(outcome)
