"""From draws of a model's parameters to intervals for everything, in bounded memory."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.analysis.view import View
from jaxmort.data.series import Series
from jaxmort.engine.chunks import concatenated, padded, to_host
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.models.interface import Parameters
from jaxmort.numerics.life_table import MALE_SHARE, life_table
from jaxmort.numerics.measures import MEASURES, all_measures

_SCHEDULES_AT_ONCE = 8192


class Band(NamedTuple):
    centre: Any
    lower: Any
    upper: Any


class Bands(NamedTuple):
    """Medians and intervals. Rates are (age, year) and measures (measure, year)."""

    parameters: dict[str, Band]
    rates: Band
    measures: Band


@dataclass(frozen=True)
class Draws:
    """Parameters with a last axis of draws.

    Those that vary by year have a value for each draw. The others have one for each refit, and
    consecutive draws share a refit.
    """

    view: View
    series: Series
    years: np.ndarray
    parameters: Parameters

    @property
    def count(self) -> int:
        return self.parameters[self.view.model.yearly_names()[0]].shape[-1]

    def evaluate(self, years: slice, engine: Engine) -> tuple[np.ndarray, np.ndarray]:
        """Rates (age, year, draw) and measures (measure, year, draw) in some of the years."""
        names, count = self.view.model.yearly_names(), self.count
        yearly = {name: self.parameters[name][..., years, :] for name in names}
        yearly = {name: value.reshape(*value.shape[:-2], -1) for name, value in yearly.items()}
        shared = {name: value for name, value in self.parameters.items() if name not in names}
        total = len(self.years[years]) * count
        refits = next((value.shape[-1] for value in shared.values()), 1)
        owner = np.arange(total) % count // (count // refits)
        shared = jax.device_put(shared)
        share, size = np.asarray(MALE_SHARE[self.series.sex]), engine.columns
        ages = self.series.ages
        rates = np.empty((len(self.view.ages(ages)), total))
        measures = np.empty((len(MEASURES), total))
        for start in range(0, total, size):
            part = slice(start, start + size)
            chunk = {name: padded(value[..., part], size) for name, value in yearly.items()}
            found = _evaluate(self.view, ages, shared, chunk, padded(owner[part], size), share)
            rates[:, part], measures[:, part] = (
                each[:, : total - start] for each in to_host(found)
            )
        return rates.reshape(len(rates), -1, count), measures.reshape(len(measures), -1, count)

    def year_blocks(self) -> list[slice]:
        step = max(1, _SCHEDULES_AT_ONCE // self.count)
        return [slice(start, start + step) for start in range(0, len(self.years), step)]

    def bands(self, level: float, engine: Engine) -> Bands:
        """Rates for all draws would not fit in memory, so years are summarised a few at a time."""
        blocks = engine.map(partial(self._block_bands, level, engine), self.year_blocks())
        parameters = {
            name: band(np.array(value), level)
            for name, value in self.parameters.items()
            if not name.startswith("_")
        }
        return Bands(parameters, *concatenated(blocks))

    def _block_bands(self, level: float, engine: Engine, years: slice) -> tuple[Band, Band]:
        rates, measures = self.evaluate(years, engine)
        return band(rates, level), band(measures, level)


@compiled
def _evaluate(
    view: View, ages: Ages, shared: Parameters, yearly: Parameters, owner: Array, male_share: Array
) -> tuple[Array, Array]:
    def one(own: Parameters, refit: Array) -> Array:
        values = {name: value[..., refit] for name, value in shared.items()}
        values |= {name: value[..., None] for name, value in own.items()}
        return view.log_rates(values, ages)[:, 0]

    if all(value.shape[-1] == 1 for value in shared.values()):
        values = {name: value[..., 0] for name, value in shared.items()}
        rates = jnp.exp(view.log_rates(values | yearly, ages))
    else:
        rates = jnp.exp(jax.vmap(one, in_axes=-1, out_axes=-1)(yearly, owner))
    grid = view.ages(ages)
    return rates, all_measures(life_table(rates, grid, male_share, view.infant_rule), grid)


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
