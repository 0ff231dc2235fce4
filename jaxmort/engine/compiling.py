"""How the engine's programs are compiled."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax

from jaxmort.engine.devices import devices_named
from jaxmort.engine.programs import Programs
from jaxmort.numerics.solvers.implicit import values_only

# XLA's defaults are for neural networks. On these programs of many small operations, the
# options below take about a third off compiling and a fifth off running. They are not a stable
# interface, so they are used only with the release on which they were measured.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}


_stored: list[Programs] = []


def store_programs(folder: Path) -> bool:
    """For a process that runs only jaxmort's own models. False unless it has one CPU device."""
    if _options("cpu") and [device.platform for device in jax.local_devices()] == ["cpu"]:
        _stored[:] = [Programs(folder)]
    return bool(_stored)


def _options(platform: str) -> dict[str, Any] | None:
    return _CPU_OPTIONS if jax.__version_info__[:2] == (0, 10) and platform == "cpu" else None


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`filter_jit` for a program that is called from the host, never from another program."""

    @functools.cache
    def program(platform: str) -> Callable[..., Any]:
        return eqx.filter_jit(function, compiler_options=_options(platform))  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with values_only():
            if _stored:
                return _stored[0].call(function, _options("cpu"), arguments)
            return program(devices_named(None)[0].platform)(*arguments)

    return call


def result_shapes(function: Callable[..., Any], *arguments: Any) -> Any:
    """By tracing alone, and only once for each shape of the arguments."""
    arrays, others = eqx.partition(arguments, eqx.is_array)
    with values_only():
        return _traceable(function, *_hashable(others)).eval_shape(arrays)


def _hashable(tree: Any) -> tuple[Any, Any]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(leaves)


@functools.lru_cache(64)
def _traceable(function: Callable[..., Any], structure: Any, leaves: Any) -> Any:
    others = jax.tree.unflatten(structure, leaves)
    return jax.jit(lambda arrays: function(*eqx.combine(arrays, others)))
