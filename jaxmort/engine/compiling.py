"""How the engine's programs are compiled."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from jaxmort.engine.devices import devices_named
from jaxmort.numerics.implicit import values_only

# XLA's defaults are for neural networks. On these programs of many small operations, the
# options below take about a third off compiling and a fifth off running. They are not a stable
# interface, so they are used only with the release on which they were measured.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_cpu_prefer_vector_width": 512,
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`filter_jit` for a program that is called from the host, never from another program."""

    @functools.cache
    def program(platform: str) -> Callable[..., Any]:
        tuned = jax.__version_info__[:2] == (0, 10) and platform == "cpu"
        return eqx.filter_jit(function, compiler_options=_CPU_OPTIONS if tuned else None)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with values_only():
            return program(devices_named(None)[0].platform)(*arguments)

    return call
