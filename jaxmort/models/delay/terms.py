"""What NIDI and the CoDe models have in common."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.parameters import Parameters
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.whole_life import Outline, ProbabilityLaw, level, within
from jaxmort.models.life_stages import STAGES

# These give each parameter's bounds, which keep a search within plausible curves. `M` and `m` are
# ages in years, and `g` is a probability.
YOUNG = (level("A"), within("B", 1e-4, 20), level("a", 0.2))
MODE = Parameter("M", 40, 110, hard=False)
ONSET = Parameter("m", 8, 30)
CEILING = within("g", 0.2, 1)


def slope(name: str) -> Parameter:
    return within(name, 0.005, 0.6)


def logistic(slope: ArrayLike, distance: ArrayLike, ceiling: ArrayLike) -> Array:
    """Return `b exp(b z) / (1 + (b / g) exp(b z))` for the slope b, distance z and ceiling g.

    This is Gompertz's law about its mode, levelling off at g.
    """
    return 1 / (jnp.exp(-1 * jnp.asarray(slope) * distance) / slope + 1 / jnp.asarray(ceiling))


class DelayModel(ProbabilityLaw):
    """The base class of laws whose q(x) sums terms for childhood, young adults and senescence."""

    decomposition: ClassVar[str] = "stepwise"
    trending: ClassVar[tuple[str, ...]] = ("M",)
    update: ClassVar[float] = 0.5

    @abc.abstractmethod
    def terms(self, parameters: Parameters, age: Array) -> tuple[Array, Array, Array]:
        """Return the terms of q(x) for childhood, for young adults and for senescence."""

    def formula(self, parameters: Parameters, age: Array) -> Array:
        childhood, early_adult, senescent = self.terms(parameters, age)
        return childhood + early_adult + senescent

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(stage.name for stage in STAGES)

    @property
    def contract(self) -> Contract:
        return super().contract.with_rates(additive=False)

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        """Share each rate out as the terms share its probability."""

        def shares(values: Parameters) -> Array:
            terms = jnp.maximum(jnp.stack(self.terms(values, jnp.asarray(self.points(ages)))), 0)
            return terms / terms.sum(axis=0)

        return self.by_year(shares, parameters) * jnp.exp(self.log_rates(parameters, ages))

    def rough_values(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        """Return starting values that are read from the outline of one schedule."""
        rough = Outline.of(deaths, exposures, age)
        offset = jnp.clip(2 * rough.child / rough.infant, 0.02, 1)
        young = {
            "A": rough.infant * offset,
            "B": offset,
            "a": rough.young_adult / 2,
            "m": jnp.array(16.0),
        }
        return young | {
            "M": rough.mode,
            "g": jnp.array(0.7),
            **dict.fromkeys(("b1", "b2", "b3"), rough.slope),
        }
