"""Conversions between a law's parameters and the vector that the solver moves."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.core.parameters import Parameters

# The bound on the gap, which is a logarithm. It keeps the support's end from reaching the data.
_LARGEST_GAP = 20.0


@dataclass(frozen=True)
class Parameter:
    """A parameter and its bounds. A `positive` one is searched and forecast on the log scale.

    The bounds steer the fit. Unless they are `hard`, a forecast may pass them, though a positive
    parameter only downwards.
    """

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    positive: bool = False
    hard: bool = True

    def free(self, value: ArrayLike) -> Array:
        return jnp.log(value) if self.positive else jnp.asarray(value, float)

    def natural(self, free: Array) -> Array:
        return jnp.exp(free) if self.positive else free

    @property
    def free_bounds(self) -> np.ndarray:
        bounds = np.array([self.lower, self.upper], dtype=float)
        return np.log(np.maximum(bounds, 1e-300)) if self.positive else bounds


@dataclass(frozen=True)
class Coordinates:
    """The map between named parameters and the solver's vector, with the vector's bounds."""

    parameters: tuple[Parameter, ...]

    def free(self, values: Mapping[str, ArrayLike]) -> Array:
        return jnp.stack([each.free(values[each.name]) for each in self.parameters])

    def natural(self, free: Array) -> Parameters:
        return {each.name: each.natural(free[i]) for i, each in enumerate(self.parameters)}

    @property
    def lower(self) -> np.ndarray:
        return np.array([each.free_bounds[0] for each in self.parameters])

    @property
    def upper(self) -> np.ndarray:
        return np.array([each.free_bounds[1] for each in self.parameters])


@dataclass(frozen=True)
class SupportCoordinates(Coordinates, abc.ABC):
    """Coordinates for `u`, `c` and a last parameter, a shape, that can bound the support.

    The shape is replaced by a gap that goes to infinity as the support's end reaches the data.
    The best fit often lies close to that end, along a curved wall that a search in the shape
    itself follows only in tiny steps.
    """

    youngest: Array
    oldest: Array

    @abc.abstractmethod
    def gap(self, shape: ArrayLike, u: Array, c: Array) -> Array: ...

    @abc.abstractmethod
    def shape(self, gap: Array, u: Array, c: Array) -> Array: ...

    def free(self, values: Mapping[str, ArrayLike]) -> Array:
        name, u, c = self.parameters[-1].name, jnp.asarray(values["u"]), jnp.asarray(values["c"])
        return super().free({**values, name: self.gap(values[name], u, c)})

    def natural(self, free: Array) -> Parameters:
        values, name = super().natural(free), self.parameters[-1].name
        return values | {name: self.shape(values[name], values["u"], values["c"])}

    @property
    def lower(self) -> np.ndarray:
        return np.append(super().lower[:-1], -_LARGEST_GAP)

    @property
    def upper(self) -> np.ndarray:
        return np.append(super().upper[:-1], _LARGEST_GAP)
