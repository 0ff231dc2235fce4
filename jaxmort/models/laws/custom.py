"""A user's own hazard function as a law."""

from collections.abc import Callable, Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.errors import JaxmortError, keywords_checked, require_choice
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.law import Law
from jaxmort.numerics.settings import with_usual_settings


class CustomLaw(Law):
    function: Callable[..., Array] = eqx.field(static=True)
    starts: tuple[float, ...] = eqx.field(static=True)
    specification: tuple[Parameter, ...] = eqx.field(static=True)
    label: str = eqx.field(static=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.label

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self.specification

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return jnp.log(self.function(age, **parameters)) + jnp.zeros_like(age)

    def start(self, deaths: Array, exposures: Array, age: Array) -> dict[str, float]:
        return {each.name: value for each, value in zip(self.parameters, self.starts, strict=True)}


@keywords_checked
@with_usual_settings
def law(
    hazard: Callable[..., Array],
    start: Mapping[str, float],
    *,
    positive: Iterable[str] = (),
    name: str | None = None,
    fixed: Mapping[str, float | None] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    shared: str | Iterable[str] = (),
    loss: str = "poisson",
    evaluate_at: str = "auto",
    max_steps: int = 500,
) -> Law:
    """Build a model from a hazard function of your own, to be fitted to each year.

    Args:
        hazard: A function `(age, **parameters)`, written with `jax.numpy`.
        start: Each parameter's name and starting value.
        positive: The parameters that are searched on the log scale.
        name: The model's name in tables.
        fixed: Values at which to hold some parameters.
        bounds: `(lower, upper)` for some, where either end may be None.
        shared: Those that have one value for all years.
        loss: `poisson`, `relative`, `nidi`, `code` or `code-2.1`.
        evaluate_at: Where an age group's hazard is taken: `start`, `mid`, `auto`, or over the whole
            `group`.
        max_steps: The most steps of the search.

    Returns:
        A `Model`.

    Examples:
        >>> line = jm.law(lambda x, a, b: jnp.exp(a + b * x), {"a": -10.0, "b": 0.1})
    """
    positive = list(positive)
    for each in positive:
        require_choice("parameter", each, start)
        if not start[each] > 0:
            raise JaxmortError(f"{each} is declared positive but starts at {start[each]}.")
    try:
        # Pass a new function each time, since JAX remembers what it found for an earlier one.
        jax.eval_shape(lambda: hazard(jnp.ones(3), **{key: jnp.ones(()) for key in start}))
    except TypeError as error:
        raise JaxmortError(
            f"The hazard must take (age, {', '.join(start)}) and use jax.numpy, not numpy or "
            f"math: {str(error).splitlines()[0]}"
        ) from None
    specification = tuple(Parameter(key, positive=key in positive) for key in start)
    label = name or getattr(hazard, "__name__", "law").replace("<lambda>", "law")
    return CustomLaw(
        hazard,
        tuple(map(float, start.values())),
        specification,
        label,
        fixed=fixed,
        bounds=bounds,
        shared=shared,
        loss=loss,
        evaluate_at=evaluate_at,
        max_steps=max_steps,
    )
