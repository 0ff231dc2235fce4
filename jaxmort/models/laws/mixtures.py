"""Further laws for all ages: Rogers and Planck's sum of exponentials, and Carriere's mixture."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.whole_life import Outline, WholeLife, level, within

# The starts put the hump at these ages in years, since the likelihood may have several maxima.
_ONSETS = np.array([15.0, 17, 19, 22, 30, 45])


class RogersPlanck(WholeLife):
    """The Rogers-Planck law, with the hazard
    `a0 + a1 exp(-b1 x) + a2 exp(-b2 (x - c) - exp(-b4 (x - c))) + a3 exp(b3 x)` (Rogers and Planck
    1983). `b2` may be negative, so that the hump rises on into middle age.
    """

    name: ClassVar[str] = "rogers-planck"
    has_flat_ridges: ClassVar[bool] = True
    levels: ClassVar[tuple[str, ...]] = ("a0", "a1", "a2")
    parameters: ClassVar[tuple[Parameter, ...]] = (
        level("a0"),
        level("a1", 5),
        within("b1", 0.01, 10),
        level("a2"),
        Parameter("b2", -0.1, 1.0),
        Parameter("c", 8, 60),
        within("b4", 0.02, 50),
        level("a3"),
        within("b3", 0.01, 0.5),
    )

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        p, distance = parameters, age - parameters["c"]
        hump = jnp.exp(-p["b2"] * distance - jnp.exp(jnp.minimum(-p["b4"] * distance, 6)))
        others = p["a1"] * jnp.exp(-p["b1"] * age) + p["a3"] * jnp.exp(p["b3"] * age)
        return jnp.log(p["a0"] + p["a2"] * hump + others)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = Outline.of(deaths, exposures, age)
        hump = {
            "a2": rough.young_adult * np.array([0.3, 0.2, 1.5, 1.5, 1, 3]),
            "b2": jnp.array([-0.05, -0.04, 0.1, 0.03, 0, 0.05]),
            "c": jnp.asarray(_ONSETS),
            "b4": jnp.array([1, 5, 0.5, 0.3, 0.15, 0.1]),
        }
        young = {"a0": rough.child / 3, "a1": rough.infant, "b1": jnp.array(2.5)}
        return young | hump | {"a3": rough.senescent_level / 2, "b3": rough.slope + 0.008}

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "childhood": ("a1", "b1"),
            "background": ("a0",),
            "early_adult": ("a2", "b2", "c", "b4"),
            "senescent": ("a3", "b3"),
        }


class Carriere(WholeLife):
    """Carriere's law, in which survival is a mixture: a share `p1` of a Weibull law, `p2` of an
    inverse Weibull one, and the rest of Gompertz's, each with a mode `m` and a spread `s` (Carriere
    1992).

    The rate at age x is `log(S(x) / S(x + 1))`.
    """

    name: ClassVar[str] = "carriere"
    has_flat_ridges: ClassVar[bool] = True
    trending: ClassVar[tuple[str, ...]] = ("m3",)
    levels: ClassVar[tuple[str, ...]] = ("p1", "p2")
    parameters: ClassVar[tuple[Parameter, ...]] = (
        level("p1", 0.6),
        within("m1", 0.01, 100),
        within("s1", 0.02, 1000),
        level("p2", 0.35),
        within("m2", 12, 90),
        within("s2", 1, 100),
        Parameter("m3", 40, 110, hard=False),
        within("s3", 3, 30),
    )

    def _log_survival(self, parameters: Parameters, age: Array) -> Array:
        p, logs = parameters, jnp.log(jnp.maximum(age, 1e-9))

        def power(mode: str, spread: str, sign: int) -> Array:
            return jnp.exp(
                jnp.clip(sign * (logs - jnp.log(p[mode])) * p[mode] / p[spread], -200, 6)
            )

        weibull, inverse = jnp.exp(-power("m1", "s1", 1)), -jnp.expm1(-power("m2", "s2", -1))
        gompertz = jnp.exp(-jnp.exp(-p["m3"] / p["s3"]) * jnp.expm1(age / p["s3"]))
        mixed = p["p1"] * weibull + p["p2"] * inverse + (1 - p["p1"] - p["p2"]) * gompertz
        return jnp.where(age > 0, jnp.log(mixed), 0)

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        fall = self._log_survival(parameters, age) - self._log_survival(parameters, age + 1)
        return jnp.log(jnp.maximum(fall, 1e-300))

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return -self._log_survival(parameters, age)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = Outline.of(deaths, exposures, age)
        hump = {
            "p2": jnp.minimum(rough.young_adult * np.array([6, 15, 30, 100]), 0.3),
            "m2": jnp.array([20.0, 25, 35, 55]),
            "s2": jnp.array([3.0, 7, 15, 18]),
        }
        young = {
            "p1": jnp.minimum(1.8 * rough.infant, 0.5),
            "m1": jnp.array(1.5),
            "s1": jnp.array(6.0),
        }
        return young | hump | {"m3": rough.mode, "s3": 0.95 / rough.slope}

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "childhood": ("p1", "m1", "s1"),
            "early_adult": ("p2", "m2", "s2"),
            "senescent": ("m3", "s3"),
        }
