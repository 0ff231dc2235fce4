"""How often the calls in hand will be repeated, which decides whether compiling pays."""

import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Workload(NamedTuple):
    """An outermost call of the engine, and the number of tasks like the current one in it."""

    number: int
    repeats: float
    # These are the programs with a user's code that this job has traced, and the lock for adding to
    # them.
    traced: dict[Any, Any]
    tracing: threading.RLock


_current: ContextVar[Workload | None] = ContextVar("job", default=None)
_numbers = itertools.count()


def current_job(repeats: float = 1) -> Workload:
    """Return the current job, or a new one, with its number of tasks multiplied by `repeats`.

    A fraction stands for a call that is partly padding.
    """
    job = _current.get() or Workload(next(_numbers), 1, {}, threading.RLock())
    return job._replace(repeats=job.repeats * repeats)


@contextmanager
def within(job: Workload) -> Iterator[None]:
    """Make `job` the current job until the block ends."""
    token = _current.set(job)
    try:
        yield
    finally:
        _current.reset(token)
