"""The change in a measure between two years, split among a model's parameters."""

from collections.abc import Mapping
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
from jaxmort.inference.observed import observed_schedules
from jaxmort.inference.schedules import measure_arrays
from jaxmort.inference.view import View
from jaxmort.numerics.arrays import summing_to

_NODE_COUNT = 48
Groups = Mapping[str, Any] | str | None


class Decomposer(eqx.Module):
    view: View
    measure: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)

    def effects(self, ages: Ages, ends: Parameters, male_share: Array) -> Array:
        """`ends` holds the parameters, with two years for those that vary."""
        yearly = self.view.model.contract.parameters.over_time

        def value(progress: Array) -> Array:
            """The measure at each column of (group, column) fractions of the way."""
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

    def of_draws(
        self, series: Series, parameters: Mapping[str, Any], columns: np.ndarray, engine: Engine
    ) -> np.ndarray:
        declared = self.view.model.contract.parameters
        ends = declared.changed_over_time(
            declared.as_columns(parameters, series.ages), lambda value: value[..., columns, :]
        )
        function = partial(_effects, self, series.ages, np.asarray(MALE_SHARE[series.sex]))
        chunking = Chunking(8, footprint=64 * _NODE_COUNT * len(series.ages))
        return map_batch(function, ends, engine=engine, chunking=chunking)


@compiled
def _effects(decomposer: Decomposer, ages: Ages, male_share: Array, ends: Parameters) -> Array:
    return jax.vmap(lambda one: decomposer.effects(ages, one, male_share), -1, -1)(ends)


def observed_change(
    series: Series, columns: np.ndarray, measure: str, view: View, engine: Engine
) -> float:
    (schedule,) = observed_schedules((series.take_years(columns),), engine)
    (values,) = measure_arrays([schedule.from_age(view.age)], view.infant_rule, engine)
    return float(np.diff(values[list(MEASURES).index(measure)])[0])


def effect_groups(model: Model, given: Groups) -> dict[str, tuple[str, ...]]:
    """The chosen groups; any other parameter that moves the rates is an effect of its own."""
    contract = model.contract
    yearly, usual = contract.parameters.over_time, contract.parameters.effects()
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
