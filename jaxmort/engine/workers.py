"""Worker processes on this machine.

`ProcessPoolExecutor` cannot end a busy worker before Python 3.14, and has at most 61 on Windows.
Here each worker has a pipe of its own, and a thread that waits on it.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial
from queue import LifoQueue
from typing import Any

from jaxmort.engine.stopping import check_stopped, in_threads

# A task is tried this many times. One that has killed so many workers would kill the next too.
_TRIES = 4


class LocalWorkers:
    """Child processes that are reached through pipes alone, so no other user can reach them."""

    def __init__(self, count: int) -> None:
        self._workers = [_Worker() for _ in range(count)]
        # The one that worked last is taken first, since it has its programs in memory.
        self._idle: LifoQueue[_Worker] = LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def map(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Generator[Any, None, None]:
        """Yield the results in order. If a worker dies, its task goes to a new one."""
        tasks = (partial(self._run, function, item) for item in items)
        try:
            yield from in_threads(tasks, len(self._workers))
        except (KeyboardInterrupt, GeneratorExit):
            self.close()
            raise

    def close(self) -> None:
        """End the processes, whether or not they are busy."""
        for worker in self._workers:
            worker.kill()

    def _run(self, function: Callable[[Any], Any], item: Any) -> Any:
        task, worker = pickle.dumps(partial(function, item)), self._idle.get()
        try:
            result, error = pickle.loads(worker.answer(task))
        finally:
            self._idle.put(worker)
        if error:
            raise error
        return result


class _Worker:
    """A process that is started when first needed, and again if it has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: Any = None
        self._pipe: Any = None

    def answer(self, task: bytes) -> bytes:
        for _ in range(_TRIES):
            self._start()
            with suppress(EOFError, OSError):
                self._pipe.send_bytes(task)
                return self._pipe.recv_bytes()
            self.kill()
        raise OSError("The workers keep dying, perhaps for lack of memory. Try fewer --workers.")

    def kill(self) -> None:
        with self._lock:
            if self._process is not None:
                self._process.kill()
                self._process.join()
                self._process = None

    def _start(self) -> None:
        with self._lock:
            check_stopped()
            if self._process is None:
                context = multiprocessing.get_context("spawn")
                self._pipe, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                with theirs:
                    process.start()
                self._process = process


def _serve(pipe: Any) -> None:
    """Run in a worker process, and answer the tasks that come through the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    import jax

    # The parent works in float64, whatever the environment says.
    jax.config.update("jax_enable_x64", True)
    with suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_outcome(pipe.recv_bytes()))


def _outcome(task: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(task)(), None))
    except Exception as error:
        error.add_note(traceback.format_exc())
        return pickle.dumps((None, error))


def _end_with_parent() -> None:
    multiprocessing.parent_process().join()  # type: ignore[union-attr]
    os._exit(1)
