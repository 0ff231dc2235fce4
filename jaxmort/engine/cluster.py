"""Tasks on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxmort.errors import JaxmortError, extra, require_count

# Enough to keep a large cluster busy, without sending it all the data at once.
_IN_FLIGHT = 512


def map_on(
    client: Any, function: Callable[[Any], Any], items: Sequence[Any]
) -> Generator[Any, None, None]:
    """Results in order. Tasks are deterministic, so Dask can redo those of a worker that dies."""
    pending: deque[Any] = deque()
    try:
        for item in items:
            # Wrapped, or Dask would search tuples and lists for tasks of its own.
            pending.append(client.submit(_Task(function, item), pure=False))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        client.cancel(list(pending))


class _Task:
    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item

    def __call__(self) -> Any:
        return self.function(self.item)


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a new local cluster or of an existing one; None if neither is asked for."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise JaxmortError("--workers starts a cluster and --scheduler uses one. Give only one.")
    distributed = extra("distributed", "dask")
    with ExitStack() as stack:
        if workers is not None:
            require_count("--workers", workers)
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=50,
            )
            scheduler = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=15))
        except (OSError, ValueError):
            raise JaxmortError(f"No Dask scheduler answers at {scheduler}.") from None
        yield client
