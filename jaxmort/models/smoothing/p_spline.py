"""P-splines over age, year by year."""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort import limits
from jaxmort.ages import Ages, require_age
from jaxmort.core.contract import Contract
from jaxmort.core.density import penalty_as_prior
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import ModelError, Trend
from jaxmort.core.model import PerYearModel
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.smoothing.age_spline import AgeSpline, require_ages
from jaxmort.models.smoothing.grouped_spline import solve_grouped, spline_log_rates
from jaxmort.numerics.mapping import one_by_one
from jaxmort.numerics.splines.selection import CRITERIA
from jaxmort.timeseries.random_walk import RandomWalk


class PSpline(PerYearModel):
    """Log rates as a penalised cubic spline over age (Eilers and Marx 1996; Camarda 2012).

    `smoothing` is the weight on squared second differences of the coefficients. If None, it is
    chosen for each year by `criterion`; bootstrap refits keep that choice. Rates rise with age
    from `increasing_from` on, if given. With `grouped`, the spline is over single ages, and
    each age group has the rate of its life table.
    """

    name: ClassVar[str] = "p-spline"
    forecast_error: ClassVar[ModelError] = ModelError(0.0052, 0.0053, 3.7)
    batch: ClassVar[int] = 128
    segments: int | None = eqx.field(default=None, static=True)
    smoothing: Any = eqx.field(default=None, converter=tuning)
    criterion: str = eqx.field(default="bic", static=True)
    increasing_from: float | None = eqx.field(default=None, static=True)
    grouped: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        if self.grouped and self.increasing_from is not None:
            raise JaxmortError("A grouped p-spline takes no increasing_from.")
        if self.increasing_from is not None:
            require_age("increasing_from", self.increasing_from)
        if isinstance(self.smoothing, tuple):
            raise JaxmortError("smoothing is one number, for every year.")
        require_choice("criterion", self.criterion, CRITERIA)
        require_count("segments", 1 if self.segments is None else self.segments, 1, limits.SEGMENTS)

    @property
    def contract(self) -> Contract:
        def penalty(surface: Surface, fitted: Parameters, free: Array) -> Array:
            curve = self.spline(surface.ages).curve(self.increasing_from)
            shape = curve.shape.value(free, free) if curve.shape else 0
            return curve.roughness.value(free, fitted["smoothing"][0]) + shape

        usual = super().contract.with_estimator(maximises_likelihood=True)
        return replace(usual, density=penalty_as_prior("coefficient", penalty))

    def spline(self, ages: Ages) -> AgeSpline:
        return (AgeSpline.within if self.grouped else AgeSpline)(ages, self.segments)

    def axes(self) -> dict[str, Axes]:
        return {"coefficient": ("basis", "year"), "smoothing": ("year",)}

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        if not self.grouped:
            return super().solve(surface, start)

        def one_year(deaths: Array, exposures: Array, start: Parameters | None) -> Solved:
            smoothing = start["smoothing"] if start and self.smoothing is None else self.smoothing
            spline = self.spline(surface.ages)
            return solve_grouped(spline, surface.ages, deaths, exposures, smoothing, self.criterion)

        return one_by_one(one_year, surface.deaths, surface.exposures, start)

    def solve_year(
        self, deaths: Array, exposures: Array, ages: Ages, start: Parameters | None
    ) -> Solved:
        curve = self.spline(ages).curve(self.increasing_from)
        if start is None:
            found = curve.fit(deaths, exposures, self.smoothing, None, self.criterion, (-2.0, 6.0))
        else:
            smoothing = start["smoothing"] if self.smoothing is None else self.smoothing
            found = curve.fit(deaths, exposures, smoothing, start["coefficient"])
        some = jnp.where((deaths > 0).any(), exposures, 1)
        variances, ed = curve.variances(found.point.coefficients, some, found.point.smoothing)
        parameters = {"coefficient": found.point.coefficients, "smoothing": found.point.smoothing}
        errors = jax.lax.stop_gradient(jnp.sqrt(variances))
        return Solved(parameters, found.status, found.steps, ed, errors)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.extrapolated(parameters, ages, ages)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return spline_log_rates(
            self.spline(fitted), parameters["coefficient"], wanted, self.grouped
        )

    def trends(self) -> list[Trend]:
        return [Trend(("coefficient",), RandomWalk())]
