"""Functions of arrays as programs that are called from the host, never from another program."""

import functools
import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxmort.engine.blas import load_lapack
from jaxmort.engine.identity import program_key
from jaxmort.engine.programs import Program
from jaxmort.numerics.arrays import require_float64
from jaxmort.numerics.solvers.implicit import values_only

# Each compiled program holds megabytes, and hundreds of a process's limited memory maps.
_KEPT_PROGRAMS = 128
_programs: OrderedDict[Any, Program] = OrderedDict()
_finding = threading.Lock()
_jitted = functools.cache(eqx.filter_jit)


def _never(*arguments: Any) -> bool:
    return False


def compiled(
    function: Callable[..., Any], always: Callable[..., bool] = _never
) -> Callable[..., Any]:
    """Like `filter_jit`: arrays are traced, and all else in the arguments is part of the program.

    On a lone CPU the program is stored, and a small job's is interpreted, unless `always` holds
    for the arguments.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        require_float64()
        if not _is_lone_cpu() or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            load_lapack()
            with values_only():
                return _jitted(function)(*arguments)
        program, arrays = _program(function, arguments, always)
        return program(arrays)

    return call


def result_shapes(function: Callable[..., Any], *arguments: Any) -> Any:
    """By tracing alone."""
    return _program(function, arguments)[0].result_shapes()


def forget_programs() -> None:
    """Those in memory."""
    _programs.clear()


@functools.cache
def _is_lone_cpu() -> bool:
    return [device.platform for device in jax.local_devices()] == ["cpu"]


def _program(
    function: Callable[..., Any], arguments: Any, always: Callable[..., bool] = _never
) -> tuple[Program, list[Any]]:
    leaves, structure = jax.tree.flatten(arguments)
    traced = [isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in leaves]
    arrays = list(itertools.compress(leaves, traced))
    kinds = tuple(
        (leaf.shape, leaf.dtype) if is_array else leaf
        for leaf, is_array in zip(leaves, traced, strict=True)
    )

    def of_arrays(*given: Any) -> Any:
        remaining = iter(given)
        pairs = zip(kinds, traced, strict=True)
        whole = [next(remaining) if is_array else kind for kind, is_array in pairs]
        return function(*jax.tree.unflatten(structure, whole))

    signature = (function, structure, kinds)
    with _finding:
        if (program := _programs.pop(signature, None)) is None:
            types = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
            program = Program(
                of_arrays, types, program_key(function, arguments), always(*arguments)
            )
        _programs[signature] = program
        if len(_programs) > _KEPT_PROGRAMS:
            _programs.popitem(last=False)
    return program, arrays
