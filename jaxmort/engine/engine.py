"""Where and how tasks run. These choices change a result by no more than rounding."""

import itertools
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax

from jaxmort import limits
from jaxmort.arguments import without_unchanged
from jaxmort.engine import cluster
from jaxmort.engine.blas import one_blas_thread
from jaxmort.engine.devices import devices_named, usable_bytes
from jaxmort.engine.jobs import Workload, current_job, within
from jaxmort.engine.pieces import Pieces
from jaxmort.engine.processor import usable_cores
from jaxmort.engine.progress import progress_bar
from jaxmort.engine.stopping import check_stopped, in_threads, is_task
from jaxmort.errors import JaxmortError, require_count
from jaxmort.numerics.arrays import require_float64
from jaxmort.numerics.mapping import is_wide
from jaxmort.numerics.settings import usual_settings

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Engine:
    """The options that every long-running call takes.

    - `threads`: the number of threads; by default, all cores are used.
    - `chunk_size`: the schedules in one compiled call; by default, what suits the device.
    - `progress`: whether to show a bar; by default, only if standard error is a terminal.
    - `device`: `"cpu"`, `"gpu"`, `"gpu:1"`, a JAX device or a list. A kind means all of that kind.
    - `client`: a Dask client, whose workers then take the tasks.
    """

    threads: int | None = None
    chunk_size: int | None = None
    progress: bool | None = None
    device: Any = None
    client: Any = None
    # The command line keeps finished work here, for --resume.
    pieces: Pieces | None = None
    # Under `jit`, `vmap` or `grad`, all work stays in the caller's thread and in its program.
    is_traced: bool = False

    def __post_init__(self) -> None:
        for name, most in (("threads", limits.THREADS), ("chunk_size", limits.CHUNK_SIZE)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), maximum=most)
        if self.client is None:
            devices_named(self.device)
        elif not isinstance(self.client, cluster.LocalWorkers) and not hasattr(
            self.client, "submit"
        ):
            raise JaxmortError("client must be a dask.distributed.Client.")

    def __reduce__(self) -> tuple[Any, ...]:
        # On a worker, a task does its own inner work, on one thread and with no cluster.
        return Engine, (
            1,
            self.chunk_size,
            False,
            self.device if isinstance(self.device, str) else None,
        )

    def changed(self, **options: Any) -> "Engine":
        """Return a copy with these options, ignoring any that are marked as unchanged."""
        return replace(self, **without_unchanged(options))

    @property
    def local(self) -> "Engine":
        """A copy without cluster or checkpoints, for work that is too short to need them."""
        return replace(self, client=None, pieces=None)

    @property
    def is_wide(self) -> bool:
        """Whether batches are laid out for an accelerator."""
        if self.client is not None:
            return is_wide(str(self.device or "cpu").partition(":")[0])
        return is_wide(devices_named(self.device)[0].platform)

    @property
    def room(self) -> int:
        """The number of float64 values that a batch may hold at once on an accelerator."""
        return usable_bytes(devices_named(self.device if self.client is None else None)[0]) // 8

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()

    @property
    def free_cores(self) -> int:
        """The number of cores that a `map` would use if it were called from here."""
        return 1 if is_task() else self.cores

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str | None = None,
        brief: bool = False,
    ) -> list[Result]:
        """Apply `function` to each item, on all cores and devices.

        Compiled code releases the interpreter lock, so threads are enough. Only the outermost
        map that has more than one item is parallel. Only labelled work, the long kind, goes to a
        cluster. `brief` tasks get a spare thread, to keep a core busy while another is in Python.
        """
        require_float64()
        job = current_job(len(items))
        if is_task() or self.is_traced:
            with within(job):
                return [_unless_stopped(function, item) for item in items]
        shown = label if len(items) > 1 else None
        stage = (
            self.pieces.next_stage(shown, self.is_wide, items) if self.pieces and shown else None
        )
        done: dict[int, Result] = stage.finished(len(items)) if stage else {}
        waiting = [index for index in range(len(items)) if index not in done]
        todo = [items[index] for index in waiting]
        # A result outlives its cluster, and then computes its tables here.
        is_closed = getattr(self.client, "status", None) == "closed"
        if self.client is not None and shown and not is_closed:
            results = cluster.map_on(
                self.client, partial(_on_worker, self, job.repeats, function), todo
            )
        else:
            results = self._locally(function, todo, job, alone=len(items) == 1, brief=brief)
        with (
            one_blas_thread(),
            progress_bar(shown, len(todo), self.progress) as advance,
            closing(results),
        ):
            for index, result in zip(waiting, results, strict=True):
                done[index] = result
                if stage:
                    stage.keep(index, result)
                advance()
        return [done[index] for index in range(len(items))]

    def _locally(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        job: Workload,
        alone: bool,
        brief: bool,
    ) -> Generator[Result, None, None]:
        """Run the tasks in this process, with the devices taking turns."""
        devices = devices_named(self.device if self.client is None else None)
        turns = itertools.cycle(devices)

        def run(item: Item, device: Any) -> Result:
            with usual_settings(), jax.default_device(device), within(job):
                return function(item)

        if alone:
            yield from map(run, items, turns)
            return
        # An accelerator's memory is budgeted for one batch, and a second that is being prepared.
        usual = 2 * len(devices) if self.is_wide else max(self.cores + brief, len(devices))
        count = self.threads or usual
        yield from in_threads((partial(run, item, next(turns)) for item in items), count)


def _unless_stopped(function: Callable[[Item], Result], item: Item) -> Result:
    check_stopped()
    return function(item)


def _on_worker(
    engine: Engine, repeats: float, function: Callable[[Item], Result], item: Item
) -> Result:
    with within(current_job(repeats)):
        return engine.map(function, [item])[0]
