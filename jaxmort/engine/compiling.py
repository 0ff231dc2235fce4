"""Functions of arrays as programs, each of which is made once and then found again.

A user's code can read anything, such as a global that has changed. So a program with such code is
traced again in each job, and an earlier one is used only if the two traces are the same.
"""

import functools
import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmort.engine.blas import load_lapack
from jaxmort.engine.identity import program_key
from jaxmort.engine.jitted import Jitted
from jaxmort.engine.jobs import current_job
from jaxmort.engine.programs import Program
from jaxmort.engine.stopping import check_stopped
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.mapping import is_wide
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.solvers.implicit import values_only

# At most this many programs stay in memory. Each compiled one holds megabytes, and hundreds of a
# process's limited memory maps.
_KEPT_PROGRAMS = 128
_programs: OrderedDict[Hashable, Any] = OrderedDict()
_finding = threading.Lock()


def _never(*arguments: Any) -> bool:
    return False


def compiled(
    function: Callable[..., Any], always: Callable[..., bool] = _never
) -> Callable[..., Any]:
    """Wrap a function so that it runs as a cached program.

    As in `filter_jit`, arrays are traced, and all else in the arguments is part of the program.

    On a lone CPU the program is stored, and a small job's is interpreted, unless `always` holds
    for the arguments. With traced arguments it becomes part of the caller's program.
    """
    on_any_device, differentiable = jitted(values_only()(function)), jitted(function)

    @functools.wraps(function)
    @with_usual_settings
    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return differentiable(*arguments)
        if not _is_lone_cpu() or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            # A stored program loads LAPACK when it needs it. This route has no such step.
            load_lapack()
            return on_any_device(*arguments)
        program, arrays = _program(function, arguments, always)
        return program(arrays)

    return call


def jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function so that JAX always compiles it. The wrapper works under `jit` and `grad`.

    Unlike `filter_jit`, it follows changes in a user's code, gives way to Ctrl-C, and takes its
    turn with LAPACK.
    """

    @functools.wraps(function)
    @with_usual_settings
    def call(*arguments: Any) -> Any:
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return function(*arguments)
        split = _split(function, arguments)
        weak = tuple(getattr(array, "weak_type", False) for array in split.arrays)

        def new(key: str | None) -> Jitted:
            types = [
                jax.ShapeDtypeStruct(array.shape, array.dtype, weak_type=is_weak)
                for array, is_weak in zip(split.arrays, weak, strict=True)
            ]
            return Jitted(split.of_arrays, types)

        return _found((split.signature, weak), function, arguments, new)(split.arrays)

    return call


@with_usual_settings
def result_shapes(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the shapes and types of a function's results, by tracing it without running it."""
    return _program(function, arguments)[0].result_shapes()


def forget_programs() -> None:
    """Clear the in-memory cache of programs."""
    _programs.clear()


@functools.cache
def _is_lone_cpu() -> bool:
    return [device.platform for device in jax.local_devices()] == ["cpu"]


def _program(
    function: Callable[..., Any], arguments: Any, always: Callable[..., bool] = _never
) -> tuple[Program, list[Any]]:
    split = _split(function, arguments)

    def new(key: str | None) -> Program:
        types = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in split.arrays]
        return Program(split.of_arrays, types, key, always(*arguments))

    return _found(split.signature, function, arguments, new), split.arrays


class _Split(NamedTuple):
    """A call's arrays, the function of those alone, and all else that identifies the call."""

    arrays: list[Any]
    of_arrays: Callable[..., Any]
    signature: Hashable


def _split(function: Callable[..., Any], arguments: Any) -> _Split:
    """Separate a call's arrays from its static arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    traced = [isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves]
    arrays = list(itertools.compress(leaves, traced))
    kinds = tuple(
        (leaf.shape, leaf.dtype) if is_array else leaf
        for leaf, is_array in zip(leaves, traced, strict=True)
    )

    @functools.wraps(function)
    def of_arrays(*given: Any) -> Any:
        remaining = iter(given)
        pairs = zip(kinds, traced, strict=True)
        whole = [next(remaining) if is_array else kind for kind, is_array in pairs]
        return function(*jax.tree.unflatten(structure, whole))

    return _Split(arrays, of_arrays, (function, structure, kinds, is_wide()))


def _found(
    signature: Hashable,
    function: Callable[..., Any],
    arguments: Any,
    new: Callable[[str | None], Program | Jitted],
) -> Any:
    """Find the program for a call, or make it with `new` from its key in the store."""
    check_stopped()
    if program := _kept(signature) or current_job().traced.get(signature):
        return program
    if key := program_key(function, arguments):
        return _kept(signature, new(key))
    job = current_job()
    with job.tracing:
        if signature not in job.traced:
            program = new(None)
            trace = program.fingerprint()
            job.traced[signature] = _kept((signature, trace), program) if trace else program
        return job.traced[signature]


def _kept(name: Hashable, otherwise: Any = None) -> Any:
    """Return the program in memory under this name. If there is none, keep `otherwise` there."""
    with _finding:
        if (program := _programs.pop(name, otherwise)) is not None:
            _programs[name] = program
        if len(_programs) > _KEPT_PROGRAMS:
            _programs.popitem(last=False)
    return program
