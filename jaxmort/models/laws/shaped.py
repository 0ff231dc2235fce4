"""The location-scale laws with a third, shape parameter (Basellini et al. 2019).

Each tends to an extreme-value law as its shape goes to zero, and is smooth there. Otherwise
the support may be bounded; a fit keeps every age with exposure inside it.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Coordinates, Parameter, SupportCoordinates
from jaxmort.models.laws.law import Law, gompertz_line
from jaxmort.models.laws.location_scale import LOCATION, SCALE, classic_gompertz
from jaxmort.numerics.special import log1p_over, log_one_minus_exp_neg_exp


class _FrailtyCoordinates(SupportCoordinates):
    """Coordinates whose gap is the log of the gamma-Gompertz denominator at the oldest age."""

    def gap(self, shape: ArrayLike, u: Array, c: Array) -> Array:
        return jnp.log(jnp.maximum(1 + shape * self._baseline(u, c), 1e-3))

    def shape(self, gap: Array, u: Array, c: Array) -> Array:
        return jnp.expm1(gap) / self._baseline(u, c)

    def _baseline(self, u: Array, c: Array) -> Array:
        return jnp.exp((self.oldest - u) / c) - jnp.exp(-u / c)


@dataclass(frozen=True)
class _ExtremeValueCoordinates(SupportCoordinates):
    """Coordinates whose gap is the log ratio of `1 + xi sign z` at the oldest and youngest ages.

    That term is linear in age, so it is then positive at all ages between them.
    """

    sign: int

    def gap(self, shape: ArrayLike, u: Array, c: Array) -> Array:
        def base(age: Array) -> Array:
            return jnp.maximum(1 + shape * self.sign * (age - u) / c, 1e-3)

        return jnp.log(base(self.oldest) / base(self.youngest))

    def shape(self, gap: Array, u: Array, c: Array) -> Array:
        spread = self.oldest - u - jnp.exp(gap) * (self.youngest - u)
        return self.sign * c * jnp.expm1(gap) / spread


class GammaGompertz(Law):
    """The gamma-Gompertz law, with the hazard `exp(z) / (1 + gamma (exp(z) - exp(-u/c))) / c`
    (Vaupel, Manton and Stallard 1979).

    `gamma` is the variance of frailty where it is positive; it may be negative.
    """

    name: ClassVar[str] = "gamma-gompertz"
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, Parameter("gamma"))

    def coordinates(self, age: Array) -> Coordinates:
        if not self.constraints.leaves_alone("u", "c", "gamma"):
            return super().coordinates(age)
        return _FrailtyCoordinates(self.constraints.free, age.min(), age.max())

    def _baseline(self, parameters: Parameters, age: Array) -> Array:
        u, c = parameters["u"], parameters["c"]
        return jnp.exp((age - u) * (1 / c)) - jnp.exp(-u / c)

    def support(self, parameters: Parameters) -> tuple[ArrayLike, ArrayLike]:
        u, c, gamma = parameters["u"], parameters["c"], jnp.asarray(parameters["gamma"])
        return -jnp.inf, jnp.where(gamma < 0, u + c * jnp.log(jnp.exp(-u / c) - 1 / gamma), jnp.inf)

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        u, c = parameters["u"], parameters["c"]
        frailty = jnp.log1p(parameters["gamma"] * self._baseline(parameters, age))
        return (age - u) * (1 / c) - jnp.log(c) - frailty

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return log1p_over(parameters["gamma"], self._baseline(parameters, age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        return {"u": mode, "c": scale, "gamma": jnp.zeros(())}

    def classic(self, parameters: Parameters) -> Parameters:
        return classic_gompertz(parameters) | {"gamma": parameters["gamma"]}


class _GeneralisedExtremeValue(Law):
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE, Parameter("xi"))
    sign: ClassVar[int]

    def coordinates(self, age: Array) -> Coordinates:
        if not self.constraints.leaves_alone("u", "c", "xi"):
            return super().coordinates(age)
        return _ExtremeValueCoordinates(self.constraints.free, age.min(), age.max(), self.sign)

    def _reduced(self, parameters: Parameters, age: Array) -> Array:
        """Return `log(1 + xi sign z) / xi`."""
        return log1p_over(parameters["xi"], (age - parameters["u"]) * (self.sign / parameters["c"]))

    def support(self, parameters: Parameters) -> tuple[ArrayLike, ArrayLike]:
        slope = self.sign * jnp.asarray(parameters["xi"])
        end = parameters["u"] - parameters["c"] / slope
        return jnp.where(slope > 0, end, -jnp.inf), jnp.where(slope < 0, end, jnp.inf)

    def classic(self, parameters: Parameters) -> Parameters:
        return {"lambda": parameters["u"], "sigma": parameters["c"], "xi": parameters["xi"]}


class MinGEV(_GeneralisedExtremeValue):
    """The generalised extreme-value law of minima, with the hazard
    `(1 - xi z)**(-1/xi - 1) / c`.
    """

    name: ClassVar[str] = "min-gev"
    sign: ClassVar[int] = -1

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return -(1 + parameters["xi"]) * self._reduced(parameters, age) - jnp.log(parameters["c"])

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return jnp.exp(-self._reduced(parameters, age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        return {"u": mode, "c": scale, "xi": jnp.zeros(())}


class MaxGEV(_GeneralisedExtremeValue):
    """The generalised extreme-value law of maxima, with the distribution function
    `exp(-(1 + xi z)**(-1/xi))`.
    """

    name: ClassVar[str] = "max-gev"
    sign: ClassVar[int] = 1

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        reduced = self._reduced(parameters, age)
        log_density = -(1 + parameters["xi"]) * reduced - jnp.exp(-reduced)
        return log_density - jnp.log(parameters["c"]) - log_one_minus_exp_neg_exp(-reduced)

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return -log_one_minus_exp_neg_exp(-self._reduced(parameters, age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        u, c = mode - scale, 1.5 * scale
        # The support ends at u - c / xi: start with that end a little above the oldest age.
        return {"u": u, "c": c, "xi": -c / jnp.maximum(age.max() + 3 - u, 2 * c)}
