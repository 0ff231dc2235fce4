"""Where and how tasks run. No result depends on these choices."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import jax

from jaxmort.engine.progress import progress_bar
from jaxmort.errors import JaxmortError, require_count, unknown

Item = TypeVar("Item")
Result = TypeVar("Result")
_worker = threading.local()


@dataclass(frozen=True)
class Engine:
    """`threads` defaults to all cores, `chunk_size` (schedules a call) to what suits the backend,
    and `progress` to showing a bar if standard error is a terminal."""

    threads: int | None = None
    chunk_size: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name in ("threads", "chunk_size"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name))

    def with_options(self, options: Mapping[str, Any]) -> "Engine":
        for name in options.keys() - {field.name for field in fields(self)}:
            error = unknown("argument", name, [field.name for field in fields(self)])
            raise JaxmortError(f"{error} A model's options go in jaxmort.model(name, ...).")
        return replace(self, **options)

    @property
    def columns(self) -> int:
        """A CPU wants chunks that stay in its cache; an accelerator wants far larger ones."""
        return self.chunk_size or (512 if jax.default_backend() == "cpu" else 16384)

    @property
    def cores(self) -> int:
        allowed = getattr(os, "sched_getaffinity", None)
        return self.threads or (len(allowed(0)) if allowed else os.cpu_count() or 1)

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str | None = None
    ) -> list[Result]:
        """Apply `function` to each item, on all cores.

        Compiled code releases the interpreter lock, so threads are enough. Only the outermost
        map that has more than one item is parallel.
        """
        nested = getattr(_worker, "busy", False)
        shown = label if len(items) > 1 and not nested else None
        with progress_bar(shown, len(items), self.progress) as advance:

            def run(item: Item) -> Result:
                result = function(item)
                advance()
                return result

            if nested or len(items) < 2 or self.cores == 1:
                return [run(item) for item in items]
            pool = ThreadPoolExecutor(
                self.cores, initializer=setattr, initargs=(_worker, "busy", True)
            )
            try:
                return list(pool.map(run, items))
            finally:
                pool.shutdown(cancel_futures=True)
