"""Which years a forecast learns from, and which it covers.

The choice is a set of masks. It depends on the data, so under `jit` the masks and the positions
that follow from them are traced, and only the years that the options allow are known in advance.

The trend's years end at the `origin`. From there the paths take `steps` steps: first the `skipped`
ones, which reach the `jump_off`, and then one for each year of the `future`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmort import limits
from jaxmort.core.estimates import Estimate
from jaxmort.core.forecaster import Forecaster
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series, require_regular
from jaxmort.engine.trees import take, to_host
from jaxmort.errors import JaxmortError, require_room
from jaxmort.forecasting.options import PathOptions, usual_window
from jaxmort.forecasting.shocks import shock_years
from jaxmort.inference.groups import on_calendar
from jaxmort.inference.padding import surface_of
from jaxmort.models.ensemble.reference import is_world_shock
from jaxmort.numerics.arrays import array_module, is_traced

# In a traced forecast, the trend can end this many steps sooner than the options alone would have
# it. That covers the longest shock, of seven years, and some missing years after it.
TRACED_MARGIN = 12


@dataclass(frozen=True)
class Plan:
    """The years of one series. A position counts from its first year."""

    forecaster: Forecaster
    to: int
    options: PathOptions
    series: Series
    estimate: Estimate
    # A calendar, and a mask of the shocks found in the series or the standard of its group.
    shocks_of_group: tuple[np.ndarray, Any] | None = None
    # Whether shocks are looked for in this series itself. A group's trend takes its members' only.
    finds_own_shocks: bool = True
    # The series whose course this one follows, if it does not go its own way.
    company: tuple[Series, ...] = ()
    # What differs among the series of a joint model's group.
    group: str | None = None
    # The data as the caller laid them out, in place of the series' own padded ones.
    given_surface: Surface | None = None
    # Whether the forecast starts wherever the data end, and keeps its length rather than its years.
    keeps_length: bool = False

    @cached_property
    def surface(self) -> Surface:
        return self.given_surface or surface_of(self.series)

    @property
    def is_careful(self) -> bool:
        """Whether the forecast adds to the model. One that completes cohorts has their own data."""
        return not (self.options.published or self._completes_cohorts)

    @property
    def _completes_cohorts(self) -> bool:
        return self.series.cohort and self.forecaster.completes_cohorts

    @property
    def start(self) -> str:
        """Which rates the paths start from. A cohort may lack the ages to smooth over."""
        usual = self.forecaster.jump_off
        is_idle = self.series.cohort and usual == "smoothed"
        return self.options.jump_off or ("fitted" if is_idle else usual)

    @property
    def window(self) -> Any:
        usual = usual_window(self.series.step) if self.is_careful else None
        return self.options.window or usual

    @property
    def shock_years(self) -> Any:
        given = self.options.shock_years
        return (
            "auto" if given is None and self.is_careful and not self.series.cohort else given or ()
        )

    @property
    def holds_course(self) -> bool:
        return self.is_careful and bool(self.forecaster.trends) and not self.options.assumes_trend

    @property
    def has_model_error(self) -> bool:
        options = self.options
        return self.is_careful and options.parameter_uncertainty and not options.assumes_trend

    @property
    def moves_across(self) -> str | None:
        """What may differ in a series whose paths move with these: sex, population or all."""
        by_default, chosen = not self.options.published, self.options.correlate_sexes
        sexes = (by_default if chosen is None else chosen) or len(self.company) > 1
        sexes = sexes or self.group in ("sex", "all")
        if by_default or self.group in ("population", "all"):
            return "all" if sexes else "population"
        return "sex" if sexes else None

    @cached_property
    def _allowed(self) -> np.ndarray:
        years, options = self.series.years, self.options
        return ~np.isin(years, list(options.exclude_years)) & (
            years <= (options.jump_off_year or np.inf)
        )

    @cached_property
    def available(self) -> Any:
        deviance = self.estimate.deviance
        fitted = ~array_module(deviance).isnan(deviance) & self.series.observed.any(axis=0)
        return to_host(self._allowed & fitted & self.forecaster.settled(self.estimate.parameters))

    def _in_window(self, available: Any) -> Any:
        years, window = self.series.years, self.window
        if isinstance(window, list | tuple):
            return available & (years >= (window[0] or -np.inf)) & (years <= (window[1] or np.inf))
        return (
            available & (years > self.year_at(_last(available)) - window) if window else available
        )

    @cached_property
    def suspected(self) -> Any:
        """Marks the shocks that `shock_years="auto"` finds, from the years up to the jump-off."""
        years = self.surface.years[: len(self.series.years)]
        is_known = is_world_shock(years) & (self.series.step == 1)
        seen = self.series.without_cells(~self.available)
        own = self.finds_own_shocks and shock_years(seen, is_known)
        if self.shocks_of_group is None:
            return self.available & own
        calendar, found = self.shocks_of_group
        return self.available & (own | on_calendar(found, calendar, self.series.years, False))

    @cached_property
    def shocks(self) -> Any:
        """Marks the years that are treated as shocks."""
        return self.suspected if self.shock_years == "auto" else self.available & self._named_shocks

    @property
    def _named_shocks(self) -> np.ndarray:
        return np.isin(self.series.years, () if self.shock_years == "auto" else self.shock_years)

    @cached_property
    def used(self) -> Any:
        """Marks the years that the trend is learnt from."""
        return self._in_window(self.available) & ~self.shocks

    @cached_property
    def is_traced(self) -> bool:
        return is_traced(self.used)

    @cached_property
    def origin(self) -> Any:
        """The position of the last year of the trend, where the paths start."""
        return _last(self.used)

    @cached_property
    def jump_off(self) -> Any:
        """The position of the year before the forecast's first.

        It is later than the origin if that year is a shock, or `jump_off_year` follows the window.
        """
        return self._jump_off_among(self.available)

    def _jump_off_among(self, available: Any) -> Any:
        return _last(available if self.options.jump_off_year else self._in_window(available))

    @property
    def may_lead(self) -> bool:
        """Whether the origin can lie before the jump-off, so that the paths lead up to that."""
        if not self.is_traced:
            return self.origin < self.jump_off
        return bool(self.shock_years or (self.options.jump_off_year and self.options.window))

    @cached_property
    def origin_range(self) -> tuple[int, int]:
        """The earliest and the latest position that the origin can have."""
        if not self.is_traced:
            return self.origin, self.origin
        latest = _last(self._in_window(self._allowed) & ~self._named_shocks)
        unfinished = len(self.series.ages) * self._completes_cohorts
        return max(latest - TRACED_MARGIN - unfinished, 0), latest

    @cached_property
    def future(self) -> np.ndarray:
        """The years of the forecast. If traced, it starts where the options alone would have it."""
        is_nominal = self.is_traced or self.keeps_length
        start = self._jump_off_among(self._allowed) if is_nominal else self.jump_off
        return np.arange(self.year_at(start + 1), self.to + 1, self.series.step)

    @cached_property
    def skipped(self) -> Any:
        """How many steps the paths take from the origin before the first year of the forecast."""
        return (
            self.jump_off - self.origin
            if self.keeps_length
            else self.steps_to(self.to) - len(self.future)
        )

    @cached_property
    def steps(self) -> int:
        """How many steps are simulated, which is at least those skipped and those of the future."""
        if self.keeps_length:
            return len(self.future) + TRACED_MARGIN * self.may_lead
        return (self.to - int(self.year_at(self.origin_range[0]))) // self.series.step

    @property
    def lacks_years(self) -> Any:
        """Whether a traced forecast's data end far too soon, or miss the chosen jump-off year."""
        chosen = self.series.years == self.options.jump_off_year
        is_empty = (chosen & ~self.series.observed.any(axis=0)).any() if self.is_traced else False
        return is_empty | (self.skipped + len(self.future) > self.steps)

    def steps_to(self, year: Any) -> Any:
        return (year - self.year_at(self.origin)) // self.series.step

    def year_at(self, position: Any) -> Any:
        return self.series.years[0] + self.series.step * position

    @property
    def starts_from_shock(self) -> Any:
        return take(self.shocks, self.jump_off)

    @property
    def is_threatened(self) -> Any:
        """Whether much of the world had a shock in the year of the jump-off."""
        return take(self._threats, self.jump_off)

    @property
    def may_be_threatened(self) -> bool:
        return bool(
            self._threats[self.origin_range[0] :].any() if self.is_traced else self.is_threatened
        )

    @property
    def _threats(self) -> np.ndarray:
        heeds_world = self.is_careful and self.shock_years == "auto" and self.series.step == 1
        return is_world_shock(self.series.years) & heeds_world

    def with_forecaster(self, forecaster: Forecaster, fixed: Any) -> "Plan":
        """Return the same years, for some of the parameters."""
        return self._changed(forecaster=forecaster, options=replace(self.options, fixed=fixed))

    def until(self, to: int) -> "Plan":
        """Return the same plan with another last year."""
        return self._changed(to=to)

    def _changed(self, **fields: Any) -> "Plan":
        plan = replace(self, **fields)
        # Looking for the shocks again would find the same.
        vars(plan).update({name: getattr(self, name) for name in ("available", "shocks")})
        return plan

    def check(self) -> None:
        """Raise a `JaxmortError` if the options do not suit the series' years."""
        series, chosen_year = self.series, self.options.jump_off_year
        require_regular(series, "A forecast")
        with_data = series.years if self.is_traced else series.years[series.observed.any(axis=0)]
        if chosen_year is not None and chosen_year not in with_data:
            raise JaxmortError(f"{series.name} has no data for jump_off_year={chosen_year}.")
        if chosen_year in list(self.options.exclude_years):
            raise JaxmortError(
                f"jump_off_year={chosen_year} is among the exclude_years. To start from a year "
                "that is not in the trend, give it in shock_years."
            )
        if not len(self.future):
            last = self._jump_off_among(self._allowed) if self.is_traced else self.jump_off
            raise JaxmortError(
                f"The forecast of {series.name} starts after {series.years[last]}, so "
                f"to={self.to} is not in its future. Give a later year, or an earlier "
                "jump_off_year."
            )
        if self.to - self.year_at(self.origin_range[1]) > limits.STEPS * series.step:
            raise JaxmortError(f"to={self.to} is more than {limits.STEPS} steps ahead.")
        yearly = sum(
            math.prod(value.shape[:-1])
            for value in self.estimate.parameters.values()
            if value.shape[-1:] == series.years.shape
        )
        require_room(
            f"The paths of {series.name}",
            self.options.path_count * self.steps * yearly,
            "Ask for fewer paths or refits, or for an earlier last year.",
        )


def _last(mask: Any) -> Any:
    """Return the position of the last marked year, or of the last year if none is marked."""
    position = len(mask) - 1 - array_module(mask).argmax(mask[::-1])
    return position if is_traced(position) else int(position)
