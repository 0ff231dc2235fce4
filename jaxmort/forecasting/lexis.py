"""The rates of one series in chosen cells of the Lexis plane, in the past and on each path."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.ages import Ages
from jaxmort.engine.engine import Engine
from jaxmort.engine.trees import concatenated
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
    """The `draws` give the rates from the year `drawn_from` on, and the `past` those before."""

    view: View
    past: Schedule | None
    draws: Draws | None
    # The years that have rates. Any other can be put on the line between its neighbours.
    known: np.ndarray
    engine: Engine
    drawn_from: float = -np.inf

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

    def strip(self, cells: Cells, paths: slice, fills_gaps: bool) -> Strip:
        """Compute the rates that cover the cells, on some of the paths."""
        rows, times = (each.ravel() for each in np.broadcast_arrays(*cells))
        years, columns = np.unique(times, return_inverse=True)
        lowest, highest = np.full(len(years), rows.max()), np.zeros(len(years), int)
        np.minimum.at(lowest, columns, rows)
        np.maximum.at(highest, columns, rows)
        width = int((highest - lowest).max()) + 1
        lowest = np.minimum(lowest, rows.max() + 1 - width)
        if not fills_gaps or np.isin(years, self.known).all() or not self.known.size:
            return Strip(years, lowest, self._rates(years, lowest, width, paths))
        place = np.interp(years, self.known, np.arange(len(self.known)))
        before, after = (
            self._rates(self.known[rounded(place).astype(int)], lowest, width, paths)
            for rounded in (np.floor, np.ceil)
        )
        outside = (years < self.known[0]) | (years > self.known[-1])
        share = np.where(outside, np.nan, place % 1)[:, None]
        return Strip(years, lowest, before + share * (after - before))

    def _rates(self, years: np.ndarray, lowest: np.ndarray, width: int, paths: slice) -> Any:
        """Compute `width` ages from the `lowest` in each of the years, which do not decrease."""
        rows, parts = lowest + np.arange(width)[:, None], []
        split = np.searchsorted(years, self.drawn_from) if self.draws else len(years)
        if self.past and split:
            past = self.past.rates[rows[:, :split], np.searchsorted(self.past.years, years[:split])]
            parts.append(past[..., None].repeat(len(range(self.count)[paths]), axis=-1))
        if self.draws and split < len(years):
            columns, rows = np.searchsorted(self.draws.years, years[split:]), rows[:, split:]
            # Only the years that reach the top ages pay for closing the table.
            plain, count = self._without_closing(self.draws.series.ages)
            reaching = np.append(rows[-1] >= count, True).argmax()
            for view, part in ((plain, slice(reaching)), (self.view, slice(reaching, None))):
                if columns[part].size:
                    parts.append(self._drawn(self.draws, view, columns[part], rows[:, part], paths))
        return concatenated(parts, 1)

    def _without_closing(self, fitted: Ages) -> tuple[View, int]:
        """Return the view without its top ages' extension, and how many rows the two share."""
        first, closed_end = self.view.ages(fitted).first, fitted.edges[-1 - fitted.open]
        if self.view.extension == "model" or first >= closed_end:
            return self.view, 0
        plain = replace(self.view, extend_to=None, floors_last_rate=False)
        return plain, len(plain.ages(fitted)) - (fitted.open or self.view.extend_to is None)

    def _drawn(
        self, draws: Draws, view: View, columns: np.ndarray, rows: np.ndarray, paths: slice
    ) -> Any:
        if len(rows) == 1:
            return draws.cells(view, self.engine, columns, rows[0], paths)[None]
        return draws.rates(view, self.engine, columns, paths)[rows, np.arange(len(columns))]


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
        rates = draws.rates(uncut, engine)[..., 0]
    return Schedule(series, uncut.ages(series.ages), series.years, rates).from_age(view.age)
