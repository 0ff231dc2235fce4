"""The observed rates as a model, so that data have every table that a fit has."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.closing import complete_rates
from jaxmort.errors import JaxmortError
from jaxmort.numerics.status import Status, flag

# This floor on a rate, per person-year, keeps its logarithm finite where nobody died.
_LEAST_RATE = 1e-12


class ObservedRates(Model):
    """Deaths over exposure, pooled at the very top ages."""

    name: ClassVar[str] = "observed"

    @property
    def per_year(self) -> bool:
        return True

    @property
    def contract(self) -> Contract:
        return super().contract.with_requirements(needs_counts=False)

    def axes(self) -> dict[str, Axes]:
        return {"rate": ("age", "year")}

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        rates = complete_rates(surface.ages, surface.raw_deaths, surface.raw_exposures)
        status = flag(jnp.isnan(rates).any(axis=0), Status.TOO_FEW_DATA)
        return Solved(
            {"rate": jnp.nan_to_num(rates)},
            status,
            0 * status,
            1.0 * (surface.exposures > 0).sum(axis=0),
        )

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.log(jnp.maximum(parameters["rate"], _LEAST_RATE))

    def trends(self) -> list[Trend]:
        raise JaxmortError("Observed rates have no forecast. Fit a model, such as ensemble.")
