"""Childhood, early adulthood and senescence: what the three-component models share."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.forecaster import ModelError
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.models.laws.law import gompertz_line
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.splines.b_splines import SHAPE_WEIGHT, Shape, differences

# The hump peaks between these ages. Without that, a population with no hump would lend the
# component to childhood or to middle age.
HUMP_PEAK = (14.0, 35.0)
# Childhood and senescence must have their least slope only below this age in years, where another
# stage could be mimicked.
_MIDDLE_AGE = 50


class Stage(NamedTuple):
    """A component that acts up to `last_age`, with roughness measured by differences of `order`."""

    name: str
    last_age: float
    order: int

    def size(self, ages: Ages) -> int:
        return int((ages.starts <= self.last_age).sum())

    def shape(self, positions: np.ndarray, slope: float) -> Shape:
        """Return the stage's shape constraint on log rates that stand at these ages.

        `slope` is the least change a year where another stage could otherwise be mimicked: in
        childhood, on both sides of the hump, and in senescence up to middle age.
        """
        rises, middles = differences(len(positions), 1), (positions[1:] + positions[:-1]) / 2
        least = slope * (positions[1] - positions[0])
        if self.name != "early_adult":
            sign = 1 if self.name == "senescent" else -1
            return Shape(sign * rises, least * (middles < _MIDDLE_AGE), SHAPE_WEIGHT)
        bends = -differences(len(positions), 2)
        rows = np.vstack([bends, rises[middles < HUMP_PEAK[0]], -rises[middles > HUMP_PEAK[1]]])
        return Shape(rows, least * (np.arange(len(rows)) >= len(bends)), SHAPE_WEIGHT)


# The last ages in years, and the orders of the penalties, are those of Basellini (2020, ch. 4).
CHILDHOOD = Stage("childhood", 50, 2)
EARLY_ADULT = Stage("early_adult", 80, 3)
SENESCENT = Stage("senescent", np.inf, 2)
STAGES = (CHILDHOOD, EARLY_ADULT, SENESCENT)


class Staged(Model):
    """A model whose rates are the sum of its `component_rates`."""

    forecast_error: ClassVar[ModelError] = ModelError(0.0125, 0.0065, 3.1)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(stage.name for stage in STAGES)

    @property
    def contract(self) -> Contract:
        return super().contract.with_estimator(refits_lean=True)

    def check(self, ages: Ages) -> None:
        if ages.first != 0 or ages.last < 80 or not ages.single_years:
            raise JaxmortError(
                f"{self.name} needs single years of age from 0 to at least 80, to tell childhood "
                f"from old age; the data have {len(ages)} groups ({ages}). Spread grouped ages "
                "with jaxmort.ungroup. For adults alone use stad or a Lee-Carter model."
            )

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.log(self.component_rates(parameters, ages).sum(axis=0))


def stacked_rates(log_rates: list[Array], count: int) -> Array:
    """Stack the log rates of components that end at different ages, as rates on `count` ages."""
    return jnp.stack(
        [
            jnp.pad(jnp.exp(each), [(0, count - len(each))] + [(0, 0)] * (each.ndim - 1))
            for each in log_rates
        ]
    )


def rough_stages(surface: Surface, ages: list[np.ndarray]) -> list[Array]:
    """Return starting log rates for each stage, as (age, year) arrays at the given ages.

    Senescence is a Gompertz line through ages 50-90, childhood a decay from ages 1-8, and the
    hump what is left at ages 15-35, but at least a tenth of the deaths there.
    """
    age, deaths, exposures = surface.ages.starts, surface.deaths, surface.exposures
    old = (age >= 50) & (age <= 90)
    mode, scale = jax.vmap(gompertz_line, (1, 1, None))(
        deaths[old], exposures[old], jnp.asarray(age[old])
    )

    def senescent(x: np.ndarray) -> Array:
        return (x[:, None] - mode) / scale - jnp.log(scale)

    def childhood(x: np.ndarray) -> np.ndarray:
        return -0.25 * x[:, None]

    def hump(x: np.ndarray) -> np.ndarray:
        return -np.sqrt(1 + ((x[:, None] - 22) / 4) ** 2) - 3 * np.logaddexp(
            0, (15 - x[:, None]) / 4
        )

    def level(log_shape: np.ndarray, first: int, last: int) -> Array:
        within = (age >= first) & (age <= last)
        total = within @ deaths + 0.5
        left = jnp.maximum(total - within @ (exposures * jnp.exp(senescent(age))), total / 10)
        return jnp.log(left / (within @ (exposures * np.exp(log_shape)) + 1e-9))

    rough = [
        childhood(ages[0]) + level(childhood(age), 1, 8),
        hump(ages[1]) + level(hump(age), 15, 35),
        senescent(ages[2]),
    ]
    return [interpolated(each, surface.has_data) for each in rough]
