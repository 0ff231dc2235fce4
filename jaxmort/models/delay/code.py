"""The compression and delay model."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.forecaster import ModelError
from jaxmort.core.parameters import Parameters
from jaxmort.errors import require_choice
from jaxmort.models.delay.terms import CEILING, MODE, ONSET, YOUNG, DelayModel, logistic, slope
from jaxmort.models.laws.coordinates import Parameter


class CoDe(DelayModel):
    """The compression and delay (CoDe) model of de Beer and Janssen (2016), with the probability of
    dying `A / (x + B) + a L(1, x - m, 1) + L(b, x - M, g)`. The slope `b` is `b1` up to age
    `M - h`, `b2` up to `M` and `b3` above, and the pieces are joined.

    L is as in `nidi`; `m = 16`, `h = 30` and `g = 0.7` are fixed. `form=5` shares `B` and `b1`
    across years. `slopes=2` makes `b2` equal `b1`, and `slopes=1` makes `b3` equal it too.
    """

    name: ClassVar[str] = "code"
    forecast_error: ClassVar[ModelError] = ModelError(0.022, 0.0073, 2.9)
    kink: ClassVar[str | None] = "M"
    form: int = eqx.field(default=7, static=True)
    slopes: int = eqx.field(default=3, static=True)
    loss: str = eqx.field(default="code", static=True, kw_only=True)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        require_choice("number of slopes", str(self.slopes), ("1", "2", "3"))
        names = {1: ["b1"], 2: ["b1", "b3"], 3: ["b1", "b2", "b3"]}[self.slopes]
        return (*YOUNG, MODE, *map(slope, names), ONSET, Parameter("h", 5, 60), CEILING)

    def defaults(self) -> tuple[dict[str, float], tuple[str, ...]]:
        require_choice("form of code", str(self.form), ("7", "5"))
        return {"m": 16.0, "h": 30.0, "g": 0.7}, ("B", "b1") if self.form == 5 else ()

    def terms(self, parameters: Parameters, age: Array) -> tuple[Array, Array, Array]:
        p, distance = parameters, age - parameters["M"]
        b1, b2, b3, h, g = p["b1"], p.get("b2", p["b1"]), p.get("b3", p["b1"]), p["h"], p["g"]
        first = logistic(b1, -h, g) - logistic(b2, -h, g)
        second = first + logistic(b2, 0, g) - logistic(b3, 0, g)
        b = jnp.where(distance <= -h, b1, jnp.where(distance <= 0, b2, b3))
        join = jnp.where(distance <= -h, 0, jnp.where(distance <= 0, first, second))
        young = p["A"] / (age + p["B"]), p["a"] * logistic(1.0, age - p["m"], 1.0)
        return *young, logistic(b, distance, g) + join

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return self.rough_values(deaths, exposures, age) | {"h": jnp.array(30.0)}

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "young_age": ("A", "B", "a", "m"),
            "delay": ("M",),
            "middle_age": ("b1", "b2", "h"),
            "old_age": ("b3", "g"),
        }
