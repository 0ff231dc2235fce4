"""Laws with a constant background hazard (Makeham 1860)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.law import Law, gompertz_line
from jaxmort.models.laws.location_scale import LOCATION, SCALE, Gompertz
from jaxmort.models.laws.shaped import GammaGompertz

# This is not searched on the log scale, since the best value is often zero.
BACKGROUND = Parameter("background", 0.0, 1.0)


class WithBackground(Law):
    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return jnp.log(parameters["background"] + jnp.exp(super().log_hazard(parameters, age)))  # type: ignore[safe-super]

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return parameters["background"] * age + super().cumulative_hazard(parameters, age)

    def classic(self, parameters: Parameters) -> Parameters:
        return super().classic(parameters) | {"background": parameters["background"]}

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        # The older half of the deaths shows senescence, and the younger what is left over. The
        # last group is not counted, since an open one can hold the older half by itself.
        old = jnp.cumsum(deaths) >= deaths[:-1].sum() / 2
        mode, scale = gompertz_line(deaths * old, exposures * old, age)
        left = ~old @ (deaths - exposures * jnp.exp((age - mode) / scale) / scale)
        background = jnp.maximum(left, 0) / (~old @ exposures + 1e-9) / 2
        return {"u": mode, "c": scale, "background": background, "gamma": jnp.zeros(())}


class Makeham(WithBackground, Gompertz):
    """Makeham's law, with the hazard `background + exp((x - u) / c) / c` (Makeham 1860)."""

    name: ClassVar[str] = "makeham"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, BACKGROUND)


class GammaGompertzMakeham(WithBackground, GammaGompertz):
    """The gamma-Gompertz-Makeham law, whose hazard is `background` plus that of `gamma-gompertz`
    (Beard 1971).
    """

    name: ClassVar[str] = "gamma-gompertz-makeham"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, BACKGROUND, Parameter("gamma"))
