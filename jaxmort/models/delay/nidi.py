"""The NIDI mortality model."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.errors import require_choice
from jaxmort.models.delay.terms import CEILING, MODE, ONSET, YOUNG, DelayModel, logistic, slope
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.whole_life import within


class NIDI(DelayModel):
    """The NIDI model of de Beer and Janssen (2014), with the probability of dying
    `A / (x + B) + a L(b0, x - m, 1)`, plus `L(b1, x - M, 1)` up to age `x0` and
    `L(b2, x - M, g) + c` above, where c joins the two.

    `L(b, z, g) = b exp(b z) / (1 + b exp(b z) / g)`. `form=10` fits every parameter; `8` fixes
    `b0 = 1` and `m = 16`; `4` also shares `B`, `b1`, `x0` and `g` across years.
    """

    name: ClassVar[str] = "nidi"
    kink: ClassVar[str | None] = "x0"
    kink_reach: ClassVar[int] = 4
    parameters: ClassVar[tuple[Parameter, ...]] = (
        *YOUNG,
        within("b0", 0.1, 5),
        ONSET,
        MODE,
        slope("b1"),
        slope("b2"),
        Parameter("x0", 40, 100),
        CEILING,
    )
    form: int = eqx.field(default=8, static=True)
    loss: str = eqx.field(default="nidi", static=True, kw_only=True)

    def defaults(self) -> tuple[dict[str, float], tuple[str, ...]]:
        require_choice("form of nidi", str(self.form), ("10", "8", "4"))
        fixed = {} if self.form == 10 else {"b0": 1.0, "m": 16.0}
        shared = ("B", "b1", "x0", "g") if self.form == 4 else ()
        return fixed, shared

    def terms(self, parameters: Parameters, age: Array) -> tuple[Array, Array, Array]:
        p = parameters
        young = p["A"] / (age + p["B"]), p["a"] * logistic(p["b0"], age - p["m"], 1.0)
        old = logistic(p["b2"], age - p["M"], p["g"]) - logistic(p["b2"], p["x0"] - p["M"], p["g"])
        joined = old + logistic(p["b1"], p["x0"] - p["M"], 1.0)
        return *young, jnp.where(age <= p["x0"], logistic(p["b1"], age - p["M"], 1.0), joined)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return self.rough_values(deaths, exposures, age) | {
            "b0": jnp.array(1.0),
            "x0": jnp.arange(42.5, 100, 5.5),
        }

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "young_age": ("A", "B", "a", "b0", "m"),
            "delay": ("M",),
            "middle_age": ("b1", "x0"),
            "old_age": ("b2", "g"),
        }
