"""Draws of a model's parameters, and the rates and measures that they give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters, without_holes
from jaxmort.data.series import Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.measures import MEASURES
from jaxmort.engine.batches import Chunking, map_batch, spans
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated, padded, take
from jaxmort.errors import JaxmortError
from jaxmort.inference.bands import Band, band
from jaxmort.inference.view import ERRORS, OLD_AGE_SLOPE, View
from jaxmort.numerics.arrays import array_module

# Schedules in a chunk on a CPU. Draws are many and each is little work, so more than for a fit.
_CPU_WIDTH = 2050
# The same where only one rate of each schedule is wanted.
_CPU_WIDTH_OF_CELLS = 4 * _CPU_WIDTH
# Schedules whose results a CPU holds at once, before they are summarised.
_SCHEDULES_AT_ONCE = 32768
# Where they can, this many paths of one refit share its work.
_RUN = 5
# Arrays by age that a schedule needs on its way from parameters to measures, generously counted.
_WORKING_ARRAYS = 12

# The values by year are padded to a multiple of this length, so that few programs serve all.
_YEARS_AT_ONCE = 128

Years = slice | np.ndarray
_ALL = slice(None)


@dataclass(frozen=True)
class Draws:
    """Parameters with a last axis of draws, and `notes` on how they came about.

    Those that vary over time have a value for each draw. The others have one for each refit, and
    consecutive draws share a refit. The methods take positions among the years and the draws.
    """

    series: Series
    years: np.ndarray
    parameters: Mapping[str, Any]
    notes: dict[str, Any] = field(default_factory=dict)
    # What all draws share in each year, with a last axis of years.
    by_year: Mapping[str, Any] = field(default_factory=dict)
    # For a coherent extension, the sexes' mean slope in each of the series' own years.
    old_age_slopes: Any = None
    # For a forecast, the values of `parameters` and of `by_year` in the year before the first.
    jump_off: Mapping[str, Any] = field(default_factory=dict)
    # What the forecaster has to say against its own forecast.
    doubt: str = ""
    # The findings of the hard checks for which a forecast is withheld.
    failures: tuple[Any, ...] = ()

    @property
    def count(self) -> int:
        return max(value.shape[-1] for value in self.parameters.values())

    def rates(self, view: View, engine: Engine, years: Years = _ALL, draws: slice = _ALL) -> Any:
        """Compute the (age, year, draw) rates."""
        return self._evaluated(partial(_rates, view, self.series.ages), view, engine, years, draws)

    def measures(self, view: View, engine: Engine, years: Years = _ALL) -> Any:
        """Compute the (measure, year, draw) measures, without keeping any rate."""
        share = np.asarray(MALE_SHARE[self.series.sex])
        program = partial(_measures, view, self.series.ages, share)
        return self._evaluated(program, view, engine, years, _ALL)

    def cells(
        self, view: View, engine: Engine, years: Years, rows: np.ndarray, draws: slice
    ) -> Any:
        """Compute the rate at one age in each year, as along a cohort's diagonal: (year, draw)."""
        program = partial(_cells, view, self.series.ages)
        return self._evaluated(program, view, engine, years, draws, rows)

    def band(self, table: str, view: View, level: float, engine: Engine) -> Band:
        """Summarise the `rates` or the `measures`, a few years at a time to bound the memory."""
        evaluate: Any = self.rates if table == "rates" else self.measures
        height = len(view.ages(self.series.ages)) if table == "rates" else len(MEASURES)
        parts = self.year_spans(engine, height)
        return concatenated(engine.map(lambda at: band(evaluate(view, engine, at), level), parts))

    def year_spans(self, engine: Engine, height: int) -> list[slice]:
        """Cut the years into parts that can hold `height` values for each draw."""
        width = _SCHEDULES_AT_ONCE // self.count
        return spans(len(self.years), engine, width, 4 * height * self.count)

    def from_jump_off(self) -> "Draws":
        """Return a forecast's paths with the jump-off year as their first."""
        parameters, by_year = (
            {
                name: concatenated([self.jump_off[name], value], axis)
                if name in self.jump_off
                else value
                for name, value in values.items()
            }
            for values, axis in ((self.parameters, -2), (self.by_year, -1))
        )
        years = np.append(self.years[0] - self.series.step, self.years)
        return replace(self, years=years, parameters=parameters, by_year=by_year, jump_off={})

    def at_steps(self, model: Model, steps: Any) -> "Draws":
        """Return the draws of some consecutive years, whose positions may be traced or repeat."""
        declared, parameters = model.contract.parameters, dict(self.parameters)
        for name in parameters.keys() & [*declared.over_time, ERRORS]:
            value, at = parameters[name], steps
            if name in declared.by_cohort:
                xp = array_module(steps)
                at = xp.concatenate([steps, steps[-1] + np.arange(1, len(self.series.ages))])
            parameters[name] = array_module(value, at).take(value, at, -2)
        years = self.years[:1].repeat(len(steps))
        by_year = take(dict(self.by_year), steps)
        return replace(self, years=years, parameters=parameters, by_year=by_year)

    def _evaluated(
        self,
        program: Callable[..., Any],
        view: View,
        engine: Engine,
        years: Years,
        draws: slice,
        rows: np.ndarray | None = None,
    ) -> Any:
        """Run a program on a batch with a column for each year and draw."""
        positions, chosen = np.arange(len(self.years))[years], np.arange(self.count)[draws]
        over_time, ages = [*view.model.contract.parameters.over_time, ERRORS], self.series.ages
        by_refit = {name: value for name, value in self.parameters.items() if name not in over_time}
        refits = max((value.shape[-1] for value in by_refit.values()), default=1)
        owners = chosen // (self.count // refits)
        width = engine.chunk_size or (_CPU_WIDTH if rows is None else _CPU_WIDTH_OF_CELLS)
        ends = np.flatnonzero(np.diff(owners, append=-1)) + 1
        has_runs = refits > 1 and not (ends % _RUN).any() and not width % _RUN
        by_year = take(self._by_year(view), positions)
        by_year |= {} if rows is None else {_ROW: rows}
        room = -(-len(positions) // _YEARS_AT_ONCE) * _YEARS_AT_ONCE
        by_year = {name: padded(value, room) for name, value in by_year.items()}

        def on_chunk(columns: Parameters, year: np.ndarray, owner: np.ndarray) -> Any:
            run = _RUN if has_runs and not len(owner) % _RUN else 1
            constant = take(by_refit, owner[::run]) if refits > 1 else by_refit
            return program(constant, _Columns(columns, by_year, year))

        values = map_batch(
            on_chunk,
            self._columns(view, years, draws),
            np.arange(len(positions)).repeat(len(chosen)),
            np.tile(owners, len(positions)),
            engine=engine,
            chunking=Chunking(
                None if self.count == 1 or engine.chunk_size else width,
                _WORKING_ARRAYS * len(view.uncut.ages(ages)),
                stays_on_device=self.count > 1,
            ),
        )
        return values.reshape(*values.shape[:-1], len(positions), len(chosen))

    def _columns(self, view: View, years: Years, draws: slice) -> Parameters:
        """Lay out the parameters that vary over time with a last axis of years times draws."""
        declared, columns = view.model.contract.parameters, {}
        for name in self.parameters.keys() & [*declared.over_time, ERRORS]:
            value, at = self.parameters[name][..., draws], years
            if name in declared.by_cohort:
                younger = np.arange(len(self.series.ages))[::-1, None]
                value, at = without_holes(value), np.arange(len(self.years))[years] + younger
            value = value[..., at, :]
            columns[name] = value.reshape(*value.shape[:-2], -1)
        return columns

    def _by_year(self, view: View) -> dict[str, Any]:
        if view.extension != "coherent" or view.extend_to is None:
            return dict(self.by_year)
        if self.old_age_slopes is None:
            raise JaxmortError(
                f"extension='coherent' needs a fit of both sexes of {self.series.population}."
            )
        # A forecast keeps the last fitted year's.
        xp = array_module(self.old_age_slopes)
        slopes = xp.interp(1.0 * self.years, 1.0 * self.series.years, self.old_age_slopes)
        return {**self.by_year, OLD_AGE_SLOPE: slopes}


def as_one_draw(parameters: Mapping[str, Any]) -> Parameters:
    return {name: value[..., None] for name, value in parameters.items()}


# Among the columns' parameters, the position of the one age that is wanted.
_ROW = "_row"


class _Columns(NamedTuple):
    """Each column's own parameters, the values that a year's columns share, and its year."""

    own: Parameters
    by_year: Parameters
    year: Any

    def gathered(self) -> Parameters:
        return self.own | {
            name: value.at[..., self.year].get(mode="promise_in_bounds")
            for name, value in self.by_year.items()
        }


def _whole_rates(view: View, ages: Ages, constant: Parameters, columns: Parameters) -> Array:
    """Compute the (age, column) rates, at the ages below the view's first too.

    The `constant` parameters have one value for all columns, or one for each run of them.
    """
    runs = max((value.shape[-1] for value in constant.values()), default=1)
    if runs == 1:
        return view.rates(take(constant, 0) | columns, ages)
    by_run = jax.tree.map(lambda value: value.reshape(*value.shape[:-1], runs, -1), columns)
    rates = jax.vmap(lambda a, b: view.rates(a | b, ages), (-1, -2), 1)(constant, by_run)
    return rates.reshape(len(rates), -1)


@compiled
def _rates(view: View, ages: Ages, constant: Parameters, columns: _Columns) -> Array:
    return _whole_rates(view, ages, constant, columns.gathered())[-len(view.ages(ages)) :]


@compiled
def _measures(
    view: View, ages: Ages, male_share: Array, constant: Parameters, columns: _Columns
) -> Array:
    rates = _whole_rates(view, ages, constant, columns.gathered())
    return view.reading(ages).measures(rates, male_share)


@compiled
def _cells(view: View, ages: Ages, constant: Parameters, given: _Columns) -> Array:
    """Compute one rate of each column. The compiler skips the others wherever the model allows."""
    columns = given.gathered()
    rates = _whole_rates(view, ages, constant, columns)[-len(view.ages(ages)) :]
    return jnp.take_along_axis(rates, columns[_ROW][None], 0, mode="promise_in_bounds")[0]
