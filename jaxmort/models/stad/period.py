"""STAD: adult period mortality as a shifted and stretched standard."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Warp
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import ModelError, Trend
from jaxmort.core.model import Model, with_published
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, warn
from jaxmort.models.stad.landmarks import (
    require_single_ages,
    whole_ages,
)
from jaxmort.models.stad.steadiness import HINTS, leap_status
from jaxmort.models.stad.steps import Densities, standard_spline
from jaxmort.models.stad.warping import (
    StandardSpline,
    fit_warp,
    log_rates_of,
    rates_of,
    tabulated_spline,
    warp,
)
from jaxmort.numerics.poisson import fisher_scoring
from jaxmort.numerics.status import Status, flag, worst
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.settling import Settling
from jaxmort.timeseries.var import VAR

# The bounds on a warp's slope, where 1 is no stretch. They keep the warp rising and finite.
SLOPE_RANGE = (0.05, 20.0)
# Data that start below this age in years draw a warning, since the models describe adult deaths.
_ADULT = 25


class Warped(Model):
    """The base class of models of adult deaths, with a standard, its mode and a warp each year."""

    forecast_error: ClassVar[ModelError] = ModelError(0.0013, 0.0007, 21)
    # These yearly parameters are forecast as logarithms.
    slopes: ClassVar[tuple[str, ...]] = ("b_lower", "b_upper")
    advice: ClassVar[Mapping[Status, str]] = {
        Status.NO_MODE: "The ages do not contain the modal age at death, at which the STAD models "
        "align distributions. Select ages on both sides of it, such as 30-110."
    }

    def spline(self, ages: Ages) -> StandardSpline:
        return standard_spline(ages)

    def check(self, ages: Ages) -> None:
        require_single_ages(self.name, ages)
        if ages.first < _ADULT:
            warn(
                f"{self.name} describes adult deaths, but the ages start at {ages.first:g}. "
                "Select ages from 30 or 40, or use 3c-stad for the whole of life."
            )

    @property
    def contract(self) -> Contract:
        usual = super().contract.with_estimator(refits_lean=True)
        return usual.with_rates(warped=lambda *given: self.warped(*given))

    def warped(self, parameters: Parameters, ages: Ages) -> Warp:
        return Warp(parameters["standard"], _warped_ages(parameters, ages.starts[:, None]))

    def _log_deaths(self, values: Parameters, ages: Ages, points: np.ndarray) -> Array:
        return self.spline(ages).log_density(values["_standard"], _warped_ages(values, points))

    def year_log_rates(self, values: Parameters, ages: Ages, wanted: Ages | None = None) -> Array:
        return log_rates_of(self._log_deaths(values, ages, whole_ages(ages)), wanted or ages)

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        """Compute many years' rates directly from their deaths, which spares a logarithm each."""
        if ages.lumped:
            return super().component_rates(parameters, ages)
        deaths = jnp.exp(self._log_deaths(parameters, ages, whole_ages(ages)[:, None]))
        return rates_of(deaths)[None, : len(ages)]

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.extrapolated(parameters, ages, ages)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        if len(wanted) > len(whole_ages(fitted)):
            raise JaxmortError(
                f"{self.name} ends at age {whole_ages(fitted)[-1]:g}. Use extension='kannisto'."
            )
        return self.by_year(lambda values: self.year_log_rates(values, fitted, wanted), parameters)

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "shift": ("s",),
            "compression_lower": ("b_lower", "c_lower", "d_lower"),
            "compression_upper": ("b_upper",),
        }

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        return parameters | {name: jnp.log(parameters[name]) for name in self.slopes}

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        slopes = {name: jnp.clip(jnp.exp(paths[name]), *SLOPE_RANGE) for name in self.slopes}
        return paths | slopes | {"mode": parameters["standard_mode"] + paths["s"]}

    def with_derived(self, parameters: Parameters) -> Parameters:
        return parameters | {"mode": parameters["standard_mode"] + parameters["s"]}

    def standard_table(self, coefficients: Array, ages: Ages) -> Array:
        return jnp.exp(self.spline(ages).log_density(coefficients, ages.starts))


class STAD(Warped):
    """The segmented transformation age-at-death distributions (STAD) model, which describes each
    year's adult deaths as a standard distribution, shifted by `s` and compressed by `b_lower` below
    its mode and `b_upper` above it (Basellini and Camarda 2019).

    `standard` replaces the mean of the aligned distributions: positive deaths at each age from
    the first of the data. The paper reads `s` off the smoothed mode, and so does `steady=False`.
    By default, a series whose mode leaps is aligned at the centre of its peak instead, and its
    parameter `steadied` is 1. With `joint_shift`, `s` is fitted by likelihood.
    """

    name: ClassVar[str] = "stad"
    takes_open_cohorts: ClassVar[bool] = False
    standard: Any = eqx.field(
        default=None,
        converter=lambda given: tuning(
            given if given is None or isinstance(given, Array) else np.asarray(given)
        ),
    )
    joint_shift: bool = eqx.field(default=False, static=True)
    steady: bool = eqx.field(default=True, static=True)

    @property
    def _steadies(self) -> bool:
        return self.steady and not self.joint_shift

    @property
    def least_years(self) -> int:
        return 1

    def axes(self) -> dict[str, Axes]:
        return {
            **dict.fromkeys(("s", "b_lower", "b_upper", "mode", "_smoothing"), ("year",)),
            "standard": ("age",),
            "standard_mode": (),
            "_standard": ("basis",),
            "_hazard": ("basis", "year"),
            **({"steadied": ()} if self._steadies else {}),
        }

    def check(self, ages: Ages) -> None:
        super().check(ages)
        if self.standard is not None and (
            self.standard.ndim != 1 or len(self.standard) < len(ages) - 1
        ):
            raise JaxmortError(f"The standard needs a value for each of the ages {ages}.")

    def spline(self, ages: Ages) -> StandardSpline:
        if self.standard is None:
            return super().spline(ages)
        return tabulated_spline(ages.first, len(self.standard))

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        ages = surface.ages
        densities = Densities.of(surface, start)
        modes = densities.modes()
        landmarks, used, choice = modes.ages, modes.found, {}
        if self._steadies:
            landmarks, choice["steadied"] = densities.steady_landmarks(modes, surface.years, start)
        if self.standard is None:
            mean = densities.standard(landmarks, used)
            standard, mode, ed = mean.coefficients, mean.landmark, mean.ed
            has_mode = jnp.array(True)
        else:
            (standard, mode, has_mode), ed = self._given_standard(ages), jnp.zeros(())
        shared = {"_standard": standard, "standard_mode": mode}

        def one_year(
            deaths: Array, exposures: Array, shift: Array, first: Array, wanted: Array
        ) -> Any:
            def named(point: Array) -> Parameters:
                s = shift + point[2] if self.joint_shift else shift
                return {"s": s, "b_lower": point[0], "b_upper": point[1]}

            size = 2 + self.joint_shift
            bounds = np.array([SLOPE_RANGE, SLOPE_RANGE, (-30, 30)])[:size].T
            found = fit_warp(
                fisher_scoring(
                    lambda point: self.year_log_rates(shared | named(point), ages),
                    deaths,
                    exposures,
                ),
                deaths,
                first[:size],
                (bounds[0], bounds[1]),
                ~wanted,
            )
            return named(found.point), found.status * wanted, found.steps

        ones = jnp.ones(surface.years.size)
        first = jnp.stack(
            [start["b_lower"], start["b_upper"], 0 * ones] if start else [ones, ones, 0 * ones]
        )
        shifts = jnp.where(used, landmarks - mode, 0)
        yearly, status, steps = jax.vmap(one_year, -1)(
            surface.deaths, surface.exposures, shifts, first, used
        )
        parameters = (
            yearly
            | shared
            | choice
            | {
                "mode": mode + yearly["s"],
                "standard": self.standard_table(standard, ages),
                "_hazard": densities.coefficients,
                "_smoothing": densities.smoothing,
            }
        )
        status = worst(
            status,
            lost_years(used, surface.has_data),
            flag(~has_mode, Status.NO_MODE),
            leap_status(yearly["s"], self.log_rates(parameters, ages), surface, used),
        )
        return Solved(parameters, status, steps.max(), 3 * used.sum() + ed, fitted_years=used)

    def _given_standard(self, ages: Ages) -> tuple[Array, Array, Array]:
        spline = self.spline(ages)
        coefficients = spline.fit(jnp.log(self.standard / self.standard.sum()))[0]
        return coefficients, *spline.mode(coefficients, 0)

    @property
    def contract(self) -> Contract:
        return with_published(super().contract.with_estimator(hints=HINTS), self._published_trends)

    def trends(self) -> list[Trend]:
        return [Trend(("s",), RandomWalk()), Trend(("b_lower", "b_upper"), Settling())]

    def _published_trends(self) -> list[Trend]:
        return [Trend(("s",), ARIMA()), Trend(("b_lower", "b_upper"), VAR(trend=True))]


def _warped_ages(values: Parameters, points: np.ndarray) -> Array:
    shape = (values.get(name, 0.0) for name in ("s", "b_lower", "b_upper", "c_lower", "d_lower"))
    return warp(points, values["standard_mode"], *shape)


def lost_years(used: Array, has_data: Array) -> Array:
    """Return a status for years without a mode: weak if there are a few, and failed from half."""
    return worst(
        flag((has_data & ~used).any(), Status.WEAK),
        flag(2 * used.sum() <= has_data.sum(), Status.NO_MODE),
    )
