"""The four forms of Heligman and Pollard (1980), and Kostaki's."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.whole_life import (
    HUMP_AGES,
    HUMP_SHARPNESS,
    Outline,
    ProbabilityLaw,
    level,
    within,
)

# These give each parameter's bounds, which keep a term to its own part of life. `F` is the age of
# the hump, in years.
_CHILDHOOD = (level("A", 0.9), within("B", 1e-6, 2), within("C", 0.01, 1), level("D", 0.5))


_OLDER = (within("F", 10, 60), level("G"), within("H", 1.01, 1.5))


class HeligmanPollard(ProbabilityLaw):
    """The Heligman-Pollard law, with the odds of dying
    `A**((x + B)**C) + D exp(-E log(x / F)**2) + G H**x` (Heligman and Pollard 1980).
    """

    name: ClassVar[str] = "heligman-pollard"
    has_flat_ridges: ClassVar[bool] = True
    parameters: ClassVar[tuple[Parameter, ...]] = (*_CHILDHOOD, within("E", 0.1, 100), *_OLDER)

    def _sharpness(self, parameters: Parameters, age: Array) -> Array:
        return parameters["E"]

    def _young(self, parameters: Parameters, age: Array) -> Array:
        p = parameters
        childhood = jnp.exp(jnp.log(p["A"]) * jnp.exp(p["C"] * jnp.log(age + p["B"])))
        distance = jnp.log(jnp.maximum(age, 1e-9)) - jnp.log(p["F"])
        return childhood + p["D"] * jnp.exp(-self._sharpness(p, age) * distance**2)

    def _old(self, parameters: Parameters, age: Array) -> Array:
        return parameters["G"] * jnp.exp(jnp.log(parameters["H"]) * age)

    def formula(self, parameters: Parameters, age: Array) -> Array:
        return 1 / (1 + 1 / (self._young(parameters, age) + self._old(parameters, age)))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = Outline.of(deaths, exposures, age)
        a = jnp.minimum(1.5 * rough.child, rough.infant / 2)
        childhood = {
            "A": a,
            "B": (jnp.log(rough.infant) / jnp.log(a)) ** (1 / 0.12),
            "C": jnp.array(0.12),
        }
        hump = {
            "D": rough.young_adult / 2,
            "F": jnp.asarray(HUMP_AGES),
            **dict.fromkeys(("E", "E1", "E2"), jnp.asarray(HUMP_SHARPNESS)),
        }
        return childhood | hump | {"G": rough.senescent_level, "H": jnp.exp(rough.slope)}

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "childhood": ("A", "B", "C"),
            "early_adult": ("D", "E", "E1", "E2", "F"),
            "senescent": ("G", "H", "K"),
        }


class Kostaki(HeligmanPollard):
    """Heligman-Pollard with a lopsided hump: `E1` below age `F` and `E2` above (Kostaki 1992)."""

    name: ClassVar[str] = "kostaki"
    parameters: ClassVar[tuple[Parameter, ...]] = (
        *_CHILDHOOD,
        within("E1", 0.1, 100),
        within("E2", 0.01, 100),
        *_OLDER,
    )

    def _sharpness(self, parameters: Parameters, age: Array) -> Array:
        return jnp.where(age <= parameters["F"], parameters["E1"], parameters["E2"])


class HeligmanPollard2(HeligmanPollard):
    """The second Heligman-Pollard law, with the probability of dying
    `A**((x + B)**C) + D exp(-E log(x / F)**2) + z / (1 + z)`, where `z = G H**x` (Heligman and
    Pollard 1980).
    """

    name: ClassVar[str] = "heligman-pollard-2"

    def formula(self, parameters: Parameters, age: Array) -> Array:
        return self._young(parameters, age) + 1 / (1 + 1 / self._old(parameters, age))


class HeligmanPollard3(HeligmanPollard):
    """The third Heligman-Pollard law, which is `heligman-pollard-2` with `z / (1 + K z)` as the
    last term (Heligman and Pollard 1980).
    """

    name: ClassVar[str] = "heligman-pollard-3"
    parameters: ClassVar[tuple[Parameter, ...]] = (
        *HeligmanPollard.parameters,
        Parameter("K", 0.0, 10.0),
    )

    def formula(self, parameters: Parameters, age: Array) -> Array:
        return self._young(parameters, age) + 1 / (parameters["K"] + 1 / self._old(parameters, age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return super().start(deaths, exposures, age) | {"K": jnp.array(1.0)}


class HeligmanPollard4(HeligmanPollard2):
    """The fourth Heligman-Pollard law, which is `heligman-pollard-2` with
    `z = G H**(80 (x / 80)**K)` (Heligman and Pollard 1980).

    The paper has `H**(x**K)`. This is the same curve, in a form where `H` keeps its usual size.
    """

    name: ClassVar[str] = "heligman-pollard-4"
    parameters: ClassVar[tuple[Parameter, ...]] = (*HeligmanPollard.parameters, within("K", 0.5, 4))
    trending: ClassVar[tuple[str, ...]] = ("G", "H", "K")

    def _old(self, parameters: Parameters, age: Array) -> Array:
        return super()._old(parameters, 80 * (jnp.maximum(age, 1e-9) / 80) ** parameters["K"])

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        return super().start(deaths, exposures, age) | {"K": jnp.array(1.0)}

    def classic(self, parameters: Parameters) -> Parameters:
        return parameters | {"H": parameters["H"] ** (80 ** (1 - parameters["K"]))}
