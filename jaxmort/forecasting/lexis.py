"""The rates of one series in chosen cells of the Lexis plane, in the past and on each path."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.engine.engine import Engine
from jaxmort.errors import listing, warn
from jaxmort.inference.draws import Draws, as_one_draw
from jaxmort.inference.fitted import FittedModel
from jaxmort.inference.observed import observed_schedules
from jaxmort.inference.schedules import Schedule
from jaxmort.inference.view import View
from jaxmort.models.observed import ObservedRates


class Cells(NamedTuple):
    """Positions on an age axis, and calendar years. The two arrays broadcast together."""

    rows: np.ndarray
    years: np.ndarray

    @classmethod
    def union(cls, parts: list["Cells"]) -> "Cells":
        pairs = [np.broadcast_arrays(*part) for part in parts]
        return cls(*(np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1)))


class Strip(NamedTuple):
    """An (age, year, path) array that holds, for each year, the ages from its `lowest` row up."""

    years: np.ndarray
    lowest: np.ndarray
    rates: np.ndarray

    def at(self, cells: Cells) -> np.ndarray:
        """Return the rates in the shape of the cells, with a last axis of paths."""
        columns = np.searchsorted(self.years, cells.years)
        return self.rates[cells.rows - self.lowest[columns], columns]


@dataclass(frozen=True)
class Lexis:
    """The `draws` give the rates of their own years, and the `past` those of any earlier ones."""

    view: View
    past: Schedule | None
    draws: Draws | None
    # The years that have rates. Any other lies on the line between its neighbours.
    known: np.ndarray
    engine: Engine

    @property
    def count(self) -> int:
        return self.draws.count if self.draws else 1

    def warn_of_gaps(self, name: str, cells: Cells) -> None:
        if not (gaps := np.setdiff1d(cells.years, self.known)).size:
            return
        inside = (gaps > self.known.min(initial=gaps[-1])) & (gaps < self.known.max(initial=0))
        for years, outcome in (
            (gaps[inside], "they are interpolated from the years around"),
            (gaps[~inside], "the values that need them are empty"),
        ):
            if years.size:
                warn(f"{name} has no rates for {listing(years, 5)}, so {outcome}.")

    def strip(self, cells: Cells, paths: slice) -> Strip:
        """Compute the rates that cover the cells, on some of the paths."""
        rows, times = (each.ravel() for each in np.broadcast_arrays(*cells))
        years, columns = np.unique(times, return_inverse=True)
        lowest, highest = np.full(len(years), rows.max()), np.zeros(len(years), int)
        np.minimum.at(lowest, columns, rows)
        np.maximum.at(highest, columns, rows)
        width = int((highest - lowest).max()) + 1
        lowest = np.minimum(lowest, rows.max() + 1 - width)
        if np.isin(years, self.known).all() or not self.known.size:
            return Strip(years, lowest, self._rates(years, lowest, width, paths))
        place = np.interp(years, self.known, np.arange(len(self.known)))
        before, after = (
            self._rates(self.known[rounded(place).astype(int)], lowest, width, paths)
            for rounded in (np.floor, np.ceil)
        )
        outside = (years < self.known[0]) | (years > self.known[-1])
        share = np.where(outside, np.nan, place % 1)[:, None]
        return Strip(years, lowest, before + share * (after - before))

    def _rates(self, years: np.ndarray, lowest: np.ndarray, width: int, paths: slice) -> np.ndarray:
        rates = np.empty((width, len(years), len(range(self.count)[paths])))
        drawn = years >= self.draws.years[0] if self.draws else np.zeros(len(years), bool)
        rows = lowest + np.arange(width)[:, None]
        if self.draws and drawn.any():
            columns = np.searchsorted(self.draws.years, years[drawn])
            span = slice(columns[0], columns[-1] + 1)
            found = self.draws.evaluate(self.view, span, self.engine, paths, measured=False)[0]
            rates[:, drawn] = found[rows[:, drawn], columns - columns[0]]
        if self.past and not drawn.all():
            columns = np.searchsorted(self.past.years, years[~drawn])
            rates[:, ~drawn] = self.past.rates[rows[:, ~drawn], columns, None]
        return rates


def lived_schedule(fit: FittedModel, index: int, view: View) -> Schedule:
    """Return a series' observed rates on the ages of a view, with fitted ones in missing cells.

    Components have their fitted shares of the observed rate. An extension by the model's own form
    takes the fitted rates above the last closed group.
    """
    series, engine, plain = fit.data.series[index], fit._engine, View(fit.model)
    whole = fit._schedule(index, plain).rates
    rates = observed_schedules((series,), engine)[0].rates
    rates = np.where(np.isnan(rates), whole, rates)
    if view.without:
        rates = rates * fit._schedule(index, replace(plain, without=view.without)).rates / whole
    uncut = replace(view.uncut, model=ObservedRates(), without=())
    if view.extend_to is not None and view.extension == "model":
        closed = len(series.ages) - series.ages.open
        rates = np.vstack([rates[:closed], fit._schedule(index, view.uncut).rates[closed:]])
    elif not uncut.is_plain:
        parameters, slopes = as_one_draw({"rate": rates}), fit._old_age_slopes(series)
        draws = Draws(series, series.years, parameters, old_age_slopes=slopes)
        rates = draws.evaluate(uncut, slice(None), engine, measured=False)[0][..., 0]
    return Schedule(series, uncut.ages(series.ages), series.years, rates).from_age(view.age)
