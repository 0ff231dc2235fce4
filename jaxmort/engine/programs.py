"""One function at one shape of its arguments: traced, then interpreted or compiled."""

import logging
import math
import os
import pickle
import sys
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxmort.collector import collection_paused
from jaxmort.engine.blas import load_lapack
from jaxmort.engine.fingerprints import fingerprint
from jaxmort.engine.identity import source_is_current
from jaxmort.engine.interpreter import costs
from jaxmort.engine.interpreter.routine import Routine, Untranslatable
from jaxmort.engine.interpreter.translate import translate
from jaxmort.engine.jobs import current_job
from jaxmort.engine.lapack_batches import has_large_batch, in_turn
from jaxmort.engine.processor import usable_cores
from jaxmort.engine.progress import compiling_notice
from jaxmort.engine.stopping import interruptibly
from jaxmort.engine.store import Store
from jaxmort.errors import require_choice
from jaxmort.numerics.settings import usual_settings
from jaxmort.numerics.solvers.implicit import values_only

_logger = logging.getLogger(__name__)

ROUTE_VARIABLE = "JAXMORT_COMPILE"
# XLA's defaults are for neural networks. On these programs of many small operations, the options
# take over a third off compiling and a fifth off running. They are not a stable interface, so
# they are used only with the releases on which they were measured. A lower level of optimisation
# saves another tenth, but makes some loops eight times slower.
_COMMON_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_parallel_codegen_split_count": min(2 * usable_cores(), 32),
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}
CPU_OPTIONS: dict[str, Any] | None = {
    (0, 10): _COMMON_OPTIONS | {"xla_cpu_use_fusion_emitters": False},
    (0, 12): _COMMON_OPTIONS,
}.get(jax.__version_info__[:2])


class _Interpreted(NamedTuple):
    routine: Routine
    seconds: float
    seconds_to_compile: float
    dtypes: list[np.dtype]
    structure: Any

    def __call__(self, arrays: Sequence[Any]) -> Any:
        with np.errstate(all="ignore"):
            results = self.routine(*(np.asarray(array)[()] for array in arrays))
        # Read-only like JAX's arrays, since a result may be a view of an argument or a constant.
        views = [np.asarray(*each).view() for each in zip(results, self.dtypes, strict=True)]
        for view in views:
            view.flags.writeable = False
        return jax.tree.unflatten(self.structure, views)


class Program:
    """A function of a call's arrays, run by NumPy or XLA, and stored only if it has a `key`."""

    def __init__(
        self,
        function: Callable[..., Any],
        types: Sequence[Any],
        key: str | None,
        always_compiled: bool,
    ) -> None:
        self._function, self._types, self._key = function, types, key
        self._always_compiled = always_compiled
        self._lock = threading.RLock()
        self._made: dict[str, Any] = {}
        # These are the estimated seconds of interpreting so far, by job, and the job that first
        # compiled.
        self._spent: Counter[int] = Counter()
        self._compiled_in = math.inf

    def __call__(self, arrays: Sequence[Any]) -> Any:
        if self._is_worth_compiling():
            executable = self._once("executable", self._executable)
            return _in_xla(lambda: jax.block_until_ready(executable(*arrays)))
        return self._once("routine", self._routine)(arrays)

    def result_shapes(self) -> Any:
        return self._once("shapes", lambda: self._traced().out_info)

    def fingerprint(self) -> Hashable | None:
        return fingerprint(self._traced())

    def _is_worth_compiling(self) -> bool:
        """Tell whether to use XLA, by default once interpreting would take longer than compiling.

        The time of interpreting counts earlier jobs and the whole of this one.
        """
        choice, job = os.environ.get(ROUTE_VARIABLE) or "auto", current_job()
        require_choice(f"value of {ROUTE_VARIABLE}:", choice, ("auto", "always", "never"))
        if self._always_compiled or choice == "always":
            return True
        if choice == "auto" and self._compiled_in < job.number:
            return True
        if (translated := self._once("routine", self._routine)) is None:
            return True
        seconds, compiling = translated.seconds, translated.seconds_to_compile
        with self._lock:
            # Other calls of this job do not count, or its route would depend on its threads.
            earlier = self._spent.total() - self._spent[job.number]
            if choice == "auto" and earlier + job.repeats * seconds > compiling:
                self._compiled_in = min(self._compiled_in, job.number)
                return True
            self._spent[job.number] += seconds * min(job.repeats, 1)
            # Drop the trace, since most programs are never compiled and its many objects slow the
            # garbage collector. Keep it for a user's code, which might give another trace next
            # time.
            if self._key:
                self._made.pop("trace", None)
        return False

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        """Return the item cached under `name`, which one thread makes on first use."""
        if name not in self._made:
            with self._lock:
                if name not in self._made:
                    self._made[name] = make()
        return self._made[name]

    def _traced(self) -> Any:
        def trace() -> Any:
            with collection_paused(), values_only():
                return jax.jit(self._function).trace(*self._types)

        return self._once("trace", trace)

    def _routine(self) -> _Interpreted | None:
        """Return the program for NumPy, or log why it needs XLA and return None."""
        with collection_paused():
            if content := self._read("numpy"):
                translated = pickle.loads(content)
            else:
                translated = self._translated()
                self._write("numpy", lambda: pickle.dumps(translated))
        if isinstance(translated, _Interpreted):
            return translated
        name = getattr(self._function, "__qualname__", self._function)
        _logger.info("Compiling %s with XLA, because %s.", name, translated)
        return None

    def _translated(self) -> _Interpreted | str:
        """Translate the program for NumPy, or return the reason why that cannot be done."""
        traced = self._traced()
        outputs, structure = jax.tree.flatten(traced.out_info)
        if len(traced.jaxpr.jaxpr.invars) != len(self._types):
            return "its trace takes other arguments than its call"
        try:
            routine, seconds, operations = translate(traced.jaxpr)
        except Untranslatable as error:
            return f"the NumPy interpreter does not support {error}"
        except Exception as error:  # A new release of JAX may trace to something unforeseen.
            _logger.debug("The translation for NumPy failed.", exc_info=True)
            return f"the NumPy interpreter failed with {error!r}"
        dtypes = [each.dtype for each in outputs]
        return _Interpreted(routine, seconds, costs.compiling(operations), dtypes, structure)

    def _executable(self) -> Any:
        executable, takes_turns = self._loaded() or self._compiled()
        return partial(in_turn, executable) if takes_turns else executable

    def _loaded(self) -> tuple[Any, bool] | None:
        """Load the stored executable and whether it takes turns with LAPACK, or return None."""
        if content := self._read("xla"):
            if b"lapack_" in content:
                load_lapack()
                # JAX links LAPACK when it first lowers a call to it, which a stored program skips.
                jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
            serialised, takes_turns = pickle.loads(content)
            with suppress(RuntimeError):  # What XLA cannot load is compiled again.
                return serialize_executable.deserialize_and_load(*serialised), takes_turns
        return None

    def _compiled(self) -> tuple[Any, bool]:
        with compiling_notice():
            with collection_paused():
                lowered = self._traced().lower()
            if "scipy.linalg" in sys.modules:  # Lowering imports it, for a program that needs it.
                load_lapack()
            executable = _in_xla(partial(lowered.compile, CPU_OPTIONS))
        takes_turns = has_large_batch(self._traced().jaxpr.jaxpr)
        # What came from JAX's own cache cannot be serialised whole again.
        if not jax.config.values["jax_compilation_cache_dir"]:
            self._write("xla", partial(_serialised, executable, takes_turns))
        del self._made["trace"]
        return executable, takes_turns

    def _read(self, kind: str) -> bytes | None:
        store = self._store()
        return store.read(f"{self._key}.{kind}") if store else None

    def _write(self, kind: str, content: Callable[[], bytes | None]) -> None:
        structure = jax.tree.structure(self.result_shapes())
        # Results that hold Equinox modules would not be rebuilt in another process.
        store = self._store()
        if store and pickle.loads(pickle.dumps(structure)) == structure and (made := content()):
            store.write(f"{self._key}.{kind}", made)

    def _store(self) -> Store | None:
        return Store.open() if self._key and source_is_current() else None


def _in_xla(work: Callable[[], Any]) -> Any:
    return interruptibly(usual_settings()(work))


def _serialised(executable: Any, takes_turns: bool) -> bytes | None:
    """Return None for a program that JAX cannot serialise, such as one with a callback."""
    try:
        return pickle.dumps((serialize_executable.serialize(executable), takes_turns))
    except (AttributeError, NotImplementedError, pickle.PicklingError, RuntimeError, ValueError):
        return None
