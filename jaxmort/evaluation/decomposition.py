"""The change in a measure between two years, split among a model's parameters."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.model import Model
from jaxmort.core.options import as_names
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import Series
from jaxmort.demography.life_table import MALE_SHARE
from jaxmort.demography.measures import MEASURES
from jaxmort.engine.batches import Chunking, map_batch
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.inference.draws import Draws
from jaxmort.inference.observed import observed_schedules
from jaxmort.inference.schedules import measure_arrays
from jaxmort.inference.view import ERRORS, JUMP_OFF, View
from jaxmort.numerics.arrays import summing_to

# The nodes of Gauss's rule along the path. So many are needed only where a measure has kinks.
_NODE_COUNT = 48
Groups = Mapping[str, Any] | str | None


class Decomposer(eqx.Module):
    """Splits the change in one `measure` among `groups` of parameters, by one `method`."""

    view: View
    measure: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)

    def effects(self, ages: Ages, ends: Parameters, male_share: Array) -> Array:
        """Return each group's effect on the measure.

        `ends` holds the parameters, with a last axis of two years for those that vary over time.
        """
        yearly = self.view.model.contract.parameters.over_time

        def value(progress: Array) -> Array:
            """Return the measure when each group has moved by these (group, column) fractions."""
            along = {
                name: progress[index] for index, names in enumerate(self.groups) for name in names
            }
            moved = {
                name: own[..., :1]
                + along.get(name, 0 * progress[0]) * (own[..., 1:] - own[..., :1])
                if name in yearly
                else own
                for name, own in ends.items()
            }
            rates = self.view.rates(moved, ages)
            return self.view.reading(ages).measure(self.measure, rates, male_share)

        count = len(self.groups)
        steps = jnp.diff(value(jnp.triu(jnp.ones((count, count + 1)), 1)))
        if self.method == "stepwise":
            return steps
        nodes, weights = np.polynomial.legendre.leggauss(_NODE_COUNT)
        slopes = jax.grad(lambda progress: value(progress).sum())(
            jnp.tile((nodes + 1) / 2, (count, 1))
        )
        effects = slopes @ weights / 2
        # The quadrature's error, small unless the measure has kinks, is shared out by size.
        return summing_to(steps.sum(), effects)

    def of_draws(self, sources: Sequence[Draws], years: np.ndarray, engine: Engine) -> np.ndarray:
        """Return the (effect, span, draw) effects between each year and the next.

        Each year's parameters come from the last of the `sources` that has it, and are NaN if none
        does. That last source also gives the parameters that do not vary.
        """
        declared, last = self.view.model.contract.parameters, sources[-1]
        series, count, spans = last.series, last.count, len(years) - 1
        yearly = [declared.as_columns(each.parameters, series.ages) for each in sources]
        ends = {}
        for name, value in yearly[-1].items():
            if name in declared.over_time:
                parts = [(each.years, own[name]) for each, own in zip(sources, yearly, strict=True)]
                value = in_years(years, parts, count)
                value = np.stack([value[..., :-1, :], value[..., 1:, :]], axis=-3)
                ends[name] = value.reshape(*value.shape[:-2], -1)
            elif name not in (JUMP_OFF, ERRORS):
                ends[name] = np.tile(np.repeat(value, count // value.shape[-1], axis=-1), spans)
        function = partial(_effects, self, series.ages, np.asarray(MALE_SHARE[series.sex]))
        chunking = Chunking(8, footprint=64 * _NODE_COUNT * len(series.ages))
        return map_batch(function, ends, engine=engine, chunking=chunking).reshape(-1, spans, count)

    def changes(self, sources: Sequence[Draws], years: np.ndarray, engine: Engine) -> np.ndarray:
        """Return the (span, draw) changes of the measure, with all that moves the draws' rates."""
        row, parts = list(MEASURES).index(self.measure), []
        for each in sources:
            if (wanted := np.flatnonzero(np.isin(each.years, years))).size:
                parts.append((each.years[wanted], each.measures(self.view, engine, wanted)[row]))
        if not parts:
            return np.full((len(years) - 1, 1), np.nan)
        return np.diff(in_years(years, parts, sources[-1].count), axis=0)


def in_years(years: np.ndarray, parts: Sequence[tuple[np.ndarray, Any]], count: int) -> np.ndarray:
    """Gather some years from (..., year, draw) arrays, each of which comes with its own years."""
    gathered = np.full((*parts[0][1].shape[:-2], len(years), count), np.nan)
    for own, values in parts:
        has = np.isin(years, own)
        picked = np.asarray(values)[..., np.searchsorted(own, years[has]), :]
        gathered[..., has, :] = picked.repeat(count // picked.shape[-1], axis=-1)
    return gathered


@compiled
def _effects(decomposer: Decomposer, ages: Ages, male_share: Array, ends: Parameters) -> Array:
    return jax.vmap(lambda one: decomposer.effects(ages, one, male_share), -1, -1)(ends)


def observed_changes(
    series: Series, years: np.ndarray, decomposer: Decomposer, engine: Engine
) -> np.ndarray:
    """Return the observed change of the measure between each year and the next."""
    view, (schedule,) = decomposer.view, observed_schedules((series,), engine)
    (values,) = measure_arrays([schedule.from_age(view.age)], view.infant_rule, engine)
    measure = values[list(MEASURES).index(decomposer.measure), :, None]
    return np.diff(in_years(years, [(series.years, measure)], 1)[:, 0])


def effect_groups(model: Model, given: Groups) -> dict[str, tuple[str, ...]]:
    """Return the groups of parameters by effect.

    Any other parameter that moves the rates is an effect of its own.
    """
    contract = model.contract
    yearly, usual = contract.parameters.over_time, contract.parameters.effects()
    if not usual and not contract.forecaster().trends:
        raise JaxmortError(
            f"{model.name} has no parameters that move its rates one by one. Split the change by "
            "age, with jaxmort.decompose or --by-age."
        )
    if isinstance(given, Mapping):
        groups = {effect: as_names(names) for effect, names in given.items()}
        members = [name for names in groups.values() for name in names]
        for name in members:
            require_choice("yearly parameter", name, yearly)
        if len(set(members)) < len(members):
            raise JaxmortError("A parameter can belong to one group only.")
    else:
        require_choice("grouping", given or "default", ("default", "parameters"))
        groups = {
            effect: tuple(name for name in names if name in yearly)
            for effect, names in usual.items()
        }
        # The papers' effects are always listed, even where one is zero by construction.
        groups = {
            e: names
            for e, names in groups.items()
            if given != "parameters" and (names or contract.parameters.decomposition == "stepwise")
        }
    moving = {name for trend in contract.forecaster().trends for name in trend.names} or set(yearly)
    moving |= {name for names in usual.values() for name in names}
    moving -= {
        *contract.parameters.fixed,
        *(n for names in groups.values() for n in names),
    }
    return groups | {name: (name,) for name in yearly if name in moving}
