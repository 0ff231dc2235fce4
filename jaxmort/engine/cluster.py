"""Tasks on other processes: a Dask cluster, or workers on this machine."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from jaxmort.engine.identity import source_digest
from jaxmort.errors import JaxmortError, extra, require_count

# Enough to keep a large cluster busy, without sending it all the data at once.
_IN_FLIGHT = 512
_RESTARTS = 3


class LocalWorkers:
    """Child processes that are reached through pipes alone, so no other user can reach them."""

    def __init__(self, count: int) -> None:
        self._count, self._pool = count, self._started(count)

    @staticmethod
    def _started(count: int) -> futures.Executor:
        context = multiprocessing.get_context("spawn")
        return futures.ProcessPoolExecutor(count, context, _follow_parent)

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[Any, None, None]:
        """Results in order. If a worker dies, the unfinished tasks go to new ones."""
        done = 0
        for _ in range(_RESTARTS + 1):
            try:
                for result in self._pool.map(function, items[done:]):
                    done += 1
                    yield result
                return
            except futures.BrokenExecutor:
                self._pool = self._started(self._count)
        raise OSError("The workers keep dying, perhaps for lack of memory. Try fewer --workers.")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    def end_with_it() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_it, daemon=True).start()


def map_on(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[Any, None, None]:
    """Results in order. Tasks are deterministic, so Dask can redo those of a worker that dies."""
    if isinstance(client, LocalWorkers):
        yield from client.map(function, items)
        return
    pack, expected = extra("cloudpickle", "dask").dumps, source_digest()

    def run(task: bytes) -> tuple[bool, Any]:
        # Sent as code and holding nothing of jaxmort's, so that any other version runs it too.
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
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """New local workers, or a client of a Dask cluster; None if neither is asked for."""
    if workers is not None and scheduler is not None:
        raise JaxmortError(
            "--workers starts workers and --scheduler uses a cluster. Give only one."
        )
    if workers is not None:
        require_count("--workers", workers)
        with closing(LocalWorkers(workers)) as local:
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
