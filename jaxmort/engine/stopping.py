"""Work in other threads that ends soon after its caller is interrupted.

Python raises `KeyboardInterrupt` in the main thread alone, and only between its own instructions.
So that thread waits while others call XLA, and it tells them when their work is no longer wanted.
"""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from contextvars import ContextVar, copy_context
from typing import TypeVar

Result = TypeVar("Result")
# A waiting thread looks for Ctrl-C after this many seconds, since on Windows it would not be woken.
_LOOK_EVERY = 0.1
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class Stopped(BaseException):
    """The exception that ends a task whose result nobody waits for."""


def check_stopped() -> None:
    """Raise `Stopped` if the caller of the current task has been interrupted, or has failed."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise Stopped


def is_task() -> bool:
    """Tell whether this code runs in a thread of `in_threads`."""
    return _stop.get() is not None


def in_threads(tasks: Iterable[Callable[[], Result]], count: int) -> Generator[Result, None, None]:
    """Yield the results in order, from `count` threads.

    After an interrupt, nothing waits for the running tasks. Each ends at its next `check_stopped`.
    """
    stop = threading.Event()
    pool = futures.ThreadPoolExecutor(count, initializer=_stop.set, initargs=(stop,))
    try:
        pending = [pool.submit(task) for task in tasks][::-1]
        while pending:
            yield _result(pending.pop())
    except Exception:
        stop.set()
        pool.shutdown(cancel_futures=True)
        raise
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def interruptibly(work: Callable[[], Result]) -> Result:
    """Run a call that cannot be interrupted, such as XLA's, so that its caller still can be."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    pool = futures.ThreadPoolExecutor(1)
    try:
        return _result(pool.submit(copy_context().run, work))
    finally:
        pool.shutdown(wait=False)


def _result(future: futures.Future[Result]) -> Result:
    while not future.done():
        futures.wait([future], _LOOK_EVERY)
    return future.result()
