"""Adult laws whose hazard levels off."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.law import Law, gompertz_line
from jaxmort.models.laws.location_scale import LOCATION, SCALE, Kannisto, classic_gompertz
from jaxmort.models.laws.makeham import BACKGROUND, WithBackground

# This is not searched on the log scale, since the best value is often zero, which is Gompertz's
# law.
_LEVELLING = Parameter("k", 0.0, 10.0)


class Beard(Law):
    """Beard's law, with the hazard `g / (1 + k g)`, where `g = exp((x - u) / c) / c`; it levels off
    at `1 / k` (Beard 1971).
    """

    name: ClassVar[str] = "beard"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, _LEVELLING)

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        gompertz = (age - parameters["u"]) / parameters["c"] - jnp.log(parameters["c"])
        return gompertz - jnp.log1p(parameters["k"] * jnp.exp(gompertz))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        return {"u": mode, "c": scale, "k": jnp.array(0.5)}

    def classic(self, parameters: Parameters) -> Parameters:
        return classic_gompertz(parameters) | {"k": parameters["k"]}


class Perks(WithBackground, Beard):
    """Perks's law, whose hazard is `background` plus that of `beard`, classically
    `(A + B C**x) / (1 + D C**x)` (Perks 1932).
    """

    name: ClassVar[str] = "perks"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, BACKGROUND, _LEVELLING)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return super().start(deaths, exposures, age) | {"k": jnp.array(0.5)}

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        # The quadrature already includes the background.
        return Law.cumulative_hazard(self, parameters, age)


class KannistoMakeham(WithBackground, Kannisto):
    """The Kannisto-Makeham law, with the hazard `background + logistic((x - u) / c)` (Thatcher,
    Kannisto and Vaupel 1998).
    """

    name: ClassVar[str] = "kannisto-makeham"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, BACKGROUND)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return super().start(deaths, exposures, age) | Kannisto.start(self, deaths, exposures, age)
