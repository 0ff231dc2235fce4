"""One function at one shape of its arguments, which JAX compiles for whichever device is in use."""

import threading
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import jax

from jaxmort.engine.devices import devices_named
from jaxmort.engine.fingerprints import fingerprint
from jaxmort.engine.lapack_batches import has_large_batch, in_turn
from jaxmort.engine.stopping import interruptibly
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.settings import usual_settings


class Jitted:
    """A jitted function of a call's arrays, which can itself be traced and differentiated."""

    def __init__(self, function: Callable[..., Any], types: Sequence[Any]) -> None:
        self._function, self._types = jax.jit(function), types
        self._lock = threading.Lock()
        self._trace: Any = None
        self._has_large_batch = False

    def __call__(self, arrays: Sequence[Any]) -> Any:
        if is_traced(arrays) or self._reads_tracers():
            return self._function(*arrays)
        takes_turns = self._has_large_batch and devices_named(None)[0].platform == "cpu"
        function = partial(in_turn, self._function) if takes_turns else self._function
        device = jax.default_device.value

        def run() -> Any:
            with usual_settings(), jax.default_device(device):
                return jax.block_until_ready(function(*arrays))

        return interruptibly(run)

    def fingerprint(self) -> Hashable | None:
        return fingerprint(self._traced())

    def _traced(self) -> Any:
        with self._lock:
            if self._trace is None:
                trace = self._function.trace(*self._types)
                self._trace, self._has_large_batch = trace, has_large_batch(trace.jaxpr.jaxpr)
        return self._trace

    def _reads_tracers(self) -> bool:
        """Tell whether the function closes over traced values, which JAX adds to its arguments."""
        return len(self._traced().jaxpr.in_avals) > len(self._types)
