"""Summed rates as a model, so that a total has every table that its parts have."""

from dataclasses import replace
from typing import NoReturn

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError

RATE = "_rate"


def refuse_for_total() -> NoReturn:
    raise JaxmortError(
        "A total is a sum of rates, and has no parameters of its own to show, refit, forecast, "
        "vary or save. Do that with the result that it came from, and aggregate afterwards."
    )


class SummedRates(Model):
    """The rates of a total. It bears the name of the model that gave those of its parts."""

    of: str = eqx.field(static=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.of

    @property
    def per_year(self) -> bool:
        return True

    @property
    def contract(self) -> Contract:
        usual = super().contract
        return replace(usual, parameters=replace(usual.parameters, is_total=True))

    def axes(self) -> dict[str, Axes]:
        return {RATE: ("age", "year")}

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return jnp.log(parameters[RATE])

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return parameters[RATE][None]

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        refuse_for_total()

    def trends(self) -> list[Trend]:
        refuse_for_total()
