"""Tasks on other processes: a Dask cluster, or workers on this machine."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from jaxmort import limits
from jaxmort.engine.identity import source_digest
from jaxmort.engine.workers import LocalWorkers
from jaxmort.errors import JaxmortError, extra, require_count

# This many pending tasks keep a large cluster busy, without sending it all the data at once.
_IN_FLIGHT = 512
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def map_on(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[Any, None, None]:
    """Apply `function` to the items on a cluster or on local workers, and yield results in order.

    Tasks are deterministic, so Dask can redo those of a worker that dies.
    """
    if isinstance(client, LocalWorkers):
        yield from client.map(function, items)
        return
    pack, expected = extra("cloudpickle", "dask").dumps, source_digest()

    def run(task: bytes) -> tuple[bool, Any]:
        # This function is sent as code and holds nothing of jaxmort's, so any version can run it.
        import pickle

        try:
            from jaxmort.engine.identity import source_digest
        except ImportError:
            return False, None
        return (True, pickle.loads(task)()) if source_digest() == expected else (False, None)

    def next_result() -> Any:
        same_code, result = pending.popleft().result()
        if not same_code:
            raise JaxmortError(
                "A Dask worker has another jaxmort than this process, or none. Install the same "
                "one on every worker, and restart them."
            )
        return result

    pending: deque[Any] = deque()
    try:
        for item in items:
            pending.append(client.submit(run, pack(partial(function, item)), pure=False))
            if len(pending) >= _IN_FLIGHT:
                yield next_result()
        while pending:
            yield next_result()
    finally:
        client.cancel(list(pending))


@contextmanager
def _sharing_gpus() -> Iterator[None]:
    """Make the command and its workers take a GPU's memory as they need it.

    By default each process takes three quarters of it, so that the second one fails.
    """
    if _PREALLOCATE in os.environ:
        yield
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        yield
    finally:
        del os.environ[_PREALLOCATE]


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield new local workers, or a client of a Dask cluster, or None if neither is asked for."""
    if workers is not None and scheduler is not None:
        raise JaxmortError(
            "--workers starts workers and --scheduler uses a cluster. Give only one."
        )
    if workers is not None:
        require_count("--workers", workers, maximum=limits.WORKERS)
        with _sharing_gpus(), closing(LocalWorkers(workers)) as local:
            yield local
    elif scheduler is not None:
        distributed = extra("distributed", "dask")
        try:
            client = distributed.Client(scheduler, timeout=15)
        except (OSError, ValueError):
            raise JaxmortError(f"No Dask scheduler answers at {scheduler}.") from None
        with client:
            yield client
    else:
        yield None
