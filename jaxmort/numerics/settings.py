"""The settings of JAX that jaxmort's code is written for."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

from jaxmort.numerics.arrays import is_traced, require_float64

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@contextmanager
def usual_settings() -> Iterator[None]:
    """Use float64 and JAX's defaults in this thread, until the block ends.

    The formulas broadcast and mix booleans with floats, and NaN marks what is missing.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def with_usual_settings(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function run under `usual_settings`. It refuses a caller who works in float32."""

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        require_float64()
        work = functools.partial(function, *arguments, **keywords)
        guarded = _promotion_is_strict() and is_traced((arguments, keywords))
        with usual_settings():
            return _with_usual_derivative(work) if guarded else work()

    return call


def _promotion_is_strict() -> bool:
    promotion = jax.numpy_rank_promotion.value, jax.numpy_dtype_promotion.value
    return promotion != ("allow", "standard")


def _with_usual_derivative(work: Callable[[], Result]) -> Result:
    """Run `work` so that its derivative is also traced under `usual_settings`.

    In `grad(jit(f))`, JAX applies the rules for derivatives only after `f` has returned.
    """
    traced, shapes, others = eqx.filter_make_jaxpr(work)()

    def evaluate(inputs: list[Any]) -> list[Any]:
        return jax.core.eval_jaxpr(jaxpr, inputs)

    jaxpr, differentiable = traced.jaxpr, eqx.filter_custom_jvp(evaluate)
    differentiable.def_jvp(usual_settings()(functools.partial(eqx.filter_jvp, evaluate)))
    arrays = jax.tree.unflatten(jax.tree.structure(shapes), differentiable(traced.consts))
    return eqx.combine(arrays, others)
