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
    """A model from `hazard(age, **parameters)`, written with `jax.numpy`.

    `start` names the parameters and gives their starting values. Those listed as `positive`
    are searched on the log scale. The other options are those of the built-in laws.
    """
    positive = list(positive)
    for each in positive:
        require_choice("parameter", each, start)
        if not start[each] > 0:
            raise JaxmortError(f"{each} is declared positive but starts at {start[each]}.")
    try:
        jax.eval_shape(hazard, jnp.ones(3), **{key: jnp.ones(()) for key in start})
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
