"""From draws of a model's parameters to intervals for everything, in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.measures import MEASURES
from jaxmort.engine.chunks import concatenated, padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.engine.jobs import current_job, within
from jaxmort.errors import JaxmortError
from jaxmort.inference.view import OLD_AGE_SLOPE, View

_SCHEDULES_AT_ONCE = 32768
# Draws are many and each is little work, so they take larger chunks than fits do.
_LEAST_CHUNK = 2050
# Where they can, this many paths of one refit share its work.
_RUN = 5


class Band(NamedTuple):
    centre: Any
    lower: Any
    upper: Any


class Bands(NamedTuple):
    """Medians and intervals. Rates are (age, year) and measures (measure, year)."""

    rates: Band
    measures: Band


@dataclass(frozen=True)
class Draws:
    """Parameters with a last axis of draws, and `notes` on how they came about.

    Those that vary over time have a value for each draw. The others have one for each refit, and
    consecutive draws share a refit.
    """

    series: Series
    years: np.ndarray
    parameters: Mapping[str, Any]
    notes: dict[str, Any] = field(default_factory=dict)
    # What all draws share in each year, with a last axis of years.
    by_year: Mapping[str, np.ndarray] = field(default_factory=dict)
    old_age_slopes: Mapping[int, float] = field(default_factory=dict)
    # For a forecast, the values of `parameters` and of `by_year` in the year before the first.
    jump_off: Mapping[str, Any] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return max(value.shape[-1] for value in self.parameters.values())

    def evaluate(
        self,
        view: View,
        years: slice,
        engine: Engine,
        draws: slice = slice(None),
        measured: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rates (age, year, draw) and measures (measure, year, draw) in some of the years.

        Unless `measured`, there are no measures.
        """
        parameters, chosen = view.model.contract.parameters, np.arange(self.count)[draws]
        by_year = {name: value[..., years] for name, value in self._by_year(view).items()}
        first, stop, _ = years.indices(len(self.years))
        part = parameters.changed_over_time(
            self.parameters,
            lambda value: value[..., first : value.shape[-2] - len(self.years) + stop, draws],
        )
        columns, names = parameters.as_columns(part, self.series.ages), parameters.over_time
        yearly = {
            name: value.reshape(*value.shape[:-2], -1)
            for name, value in columns.items()
            if name in names
        }
        shared = {name: value for name, value in columns.items() if name not in names}
        refits = max((value.shape[-1] for value in shared.values()), default=1)
        owner = np.tile(chosen // (self.count // refits), len(self.years[years]))
        share, total = np.asarray(MALE_SHARE[self.series.sex]), owner.size
        size = engine.chunk_size or max(engine.columns, _LEAST_CHUNK if self.count > 1 else 0)
        ends = np.flatnonzero(np.diff(owner, append=-1)) + 1
        run = 1 if refits == 1 or (ends % _RUN).any() else _RUN
        size, ages = run * -(-size // run), self.series.ages
        # A call has room for `size` refits, so that their number is no part of its program.
        if 1 < refits <= size:
            shared = jax.device_put({name: padded(value, size) for name, value in shared.items()})
        rates, measures = (
            np.empty((len(view.ages(ages)), total)),
            np.empty((len(MEASURES) * measured, total)),
        )
        job = current_job(-(-total // size))
        for start in range(0, total, size):
            part = slice(start, start + size)
            chunk = {name: padded(value[..., part], size) for name, value in yearly.items()}
            column = np.arange(start, min(start + size, total)) // chosen.size
            chunk |= {name: padded(value[..., column], size) for name, value in by_year.items()}
            owners, own = padded(owner[part], size)[::run], shared
            if refits > size:
                own = {name: padded(value[..., owners], size) for name, value in shared.items()}
                owners = np.arange(owners.size)
            with within(job):
                results = _evaluate(view, ages, own, chunk, owners, share if measured else None)
            rates[:, part], measures[:, part] = (
                each[:, : total - start] for each in to_host(results)
            )
        shape = len(self.years[years]), chosen.size
        return rates.reshape(len(rates), *shape), measures.reshape(len(measures), *shape)

    def _by_year(self, view: View) -> Mapping[str, np.ndarray]:
        if view.extension != "coherent" or view.extend_to is None:
            return self.by_year
        if not self.old_age_slopes:
            raise JaxmortError(
                f"extension='coherent' needs a fit of both sexes of {self.series.population}."
            )
        # A forecast keeps the last fitted year's.
        slopes = np.interp(
            self.years, list(self.old_age_slopes), list(self.old_age_slopes.values())
        )
        return {**self.by_year, OLD_AGE_SLOPE: slopes}

    def from_jump_off(self) -> "Draws":
        """Return a forecast's paths with the jump-off year as their first."""
        parameters, by_year = (
            {
                name: np.concatenate([self.jump_off[name], value], axis)
                if name in self.jump_off
                else value
                for name, value in values.items()
            }
            for values, axis in ((self.parameters, -2), (self.by_year, -1))
        )
        years = np.append(self.years[0] - self.series.step, self.years)
        return replace(self, years=years, parameters=parameters, by_year=by_year, jump_off={})

    def thinned(self, most: int) -> "Draws":
        """Evenly spaced draws, from each refit alike."""
        refits = min(value.shape[-1] for value in self.parameters.values())
        each = self.count // refits
        paths = np.unique(np.linspace(0, each - 1, min(each, max(most // refits, 1))).astype(int))
        kept = (each * np.arange(refits)[:, None] + paths).ravel()
        return replace(
            self,
            parameters={
                name: value[..., kept] if value.shape[-1] == self.count else value
                for name, value in self.parameters.items()
            },
        )

    def year_blocks(self) -> list[slice]:
        """Of equal sizes, so that they keep the cores equally busy."""
        blocks = -(-len(self.years) // max(1, _SCHEDULES_AT_ONCE // self.count))
        step = -(-len(self.years) // blocks)
        return [slice(start, start + step) for start in range(0, len(self.years), step)]

    def bands(self, view: View, level: float, engine: Engine) -> Bands:
        """Rates for all draws would not fit in memory, so years are summarised a few at a time."""

        def block(years: slice) -> Bands:
            return Bands(*(band(each, level) for each in self.evaluate(view, years, engine)))

        return concatenated(engine.map(block, self.year_blocks()))


def as_one_draw(parameters: Mapping[str, Any]) -> Parameters:
    return {name: value[..., None] for name, value in parameters.items()}


@compiled
def _evaluate(
    view: View,
    ages: Ages,
    shared: Parameters,
    yearly: Parameters,
    owner: Array,
    male_share: Array | None,
) -> tuple[Array, Array]:
    def one(own: Parameters, refit: Array) -> Array:
        return view.rates({name: value[..., refit] for name, value in shared.items()} | own, ages)

    if all(value.shape[-1] == 1 for value in shared.values()):
        values = {name: value[..., 0] for name, value in shared.items()}
        rates = view.rates(values | yearly, ages)
    else:
        runs = jax.tree.map(lambda value: value.reshape(*value.shape[:-1], owner.size, -1), yearly)
        rates = jax.vmap(one, in_axes=(-2, 0), out_axes=1)(runs, owner)
        rates = rates.reshape(len(rates), -1)
    measures = rates[:0] if male_share is None else view.reading(ages).measures(rates, male_share)
    return rates[-len(view.ages(ages)) :], measures


def band(draws: np.ndarray, level: float) -> Band:
    """The median and central interval along the last axis, which is sorted in place."""
    draws.sort(axis=-1)
    return Band(*(quantile(draws, p) for p in (0.5, (1 - level) / 2, (1 + level) / 2)))


def quantile(ordered: np.ndarray, probability: float) -> np.ndarray:
    """Interpolated, among the draws that are not NaN; NaN unless those are the majority."""
    total = ordered.shape[-1]
    holes = np.isnan(ordered[..., -1:])
    valid = total - np.isnan(ordered).sum(axis=-1, keepdims=True) if holes.any() else total + holes
    position = probability * np.maximum(valid - 1, 0)
    low, high = (
        np.take_along_axis(ordered, rounded(position).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    return np.where(2 * valid > total, low + position % 1 * (high - low), np.nan)[..., 0]


def require_level(level: float) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise JaxmortError(f"level must lie between 0 and 1, such as 0.8, not {level!r}.")
