"""The change in a measure between two years, split among a model's parameters."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.analysis.draws import band
from jaxmort.analysis.fit import Fit
from jaxmort.analysis.observed import observed_schedules
from jaxmort.analysis.schedules import measure_arrays
from jaxmort.analysis.view import View
from jaxmort.data.series import Series
from jaxmort.data.tables import tidy
from jaxmort.engine.chunks import map_chunks
from jaxmort.engine.compiling import compiled
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, listing, require_choice, warn
from jaxmort.models.interface import Model, Parameters
from jaxmort.models.laws.constraints import as_names
from jaxmort.numerics.life_table import MALE_SHARE, life_table
from jaxmort.numerics.measures import MEASURES

if TYPE_CHECKING:
    from jaxmort.analysis.bootstrap import Bootstrap

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
Groups = Mapping[str, Any] | str | None


class _Decomposer(eqx.Module):
    view: View
    measure: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)

    def effects(self, ages: Ages, ends: Parameters, male_share: Array) -> Array:
        """`ends` holds the parameters, with two years for those that vary."""
        yearly = self.view.model.yearly_names()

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
            grid, rates = self.view.ages(ages), self.view.rates(moved, ages)
            return MEASURES[self.measure](
                life_table(rates, grid, male_share, self.view.infant_rule), grid
            )

        count = len(self.groups)
        steps = jnp.diff(value(jnp.triu(jnp.ones((count, count + 1)), 1)))
        if self.method == "stepwise":
            return steps
        slopes = jax.grad(lambda progress: value(progress).sum())(
            jnp.tile((_NODES + 1) / 2, (count, 1))
        )
        effects = slopes @ _WEIGHTS / 2
        # The quadrature's error, small unless the measure has kinks, is shared out by size.
        return effects + (steps.sum() - effects.sum()) * jnp.abs(effects) / (
            jnp.abs(effects).sum() + 1e-300
        )

    def of_draws(
        self, series: Series, parameters: Mapping[str, Any], columns: np.ndarray, engine: Engine
    ) -> np.ndarray:
        yearly = self.view.model.yearly_names()
        ends = {
            name: value[..., columns, :] if name in yearly else value
            for name, value in parameters.items()
        }
        function = partial(_effects, self, series.ages, np.asarray(MALE_SHARE[series.sex]))
        return map_chunks(function, ends, engine=engine, size=8)


@compiled
def _effects(decomposer: _Decomposer, ages: Ages, male_share: Array, ends: Parameters) -> Array:
    return jax.vmap(lambda one: decomposer.effects(ages, one, male_share), -1, -1)(ends)


def decompose(
    fit: Fit,
    start: int,
    end: int,
    intervals: "Bootstrap | None",
    /,
    *,
    measure: str = "life_expectancy",
    method: str | None = None,
    groups: Groups = None,
    unexplained: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    model, engine, method = fit.model, fit._engine, method or fit.model.decomposition
    require_choice("measure", measure, MEASURES)
    require_choice("method", method, ("stepwise", "gradient"))
    named, view = _groups(model, groups), View(model).changed(options)
    decomposer = _Decomposer(view, measure, method, tuple(named.values()))
    if unexplained is None:
        unexplained = method == "stepwise" and not view.without
    effects, blocks, lacking = np.array([*named, *["unexplained"] * unexplained]), [], []
    for index, (series, found) in enumerate(fit._pairs()):
        columns = np.searchsorted(series.years, [start, end])
        values = np.full((len(effects), 1), np.nan)
        bounds = {} if intervals is None else {"lower": np.nan, "upper": np.nan}
        if np.isin([start, end], series.years).all():
            only = {name: value[..., None] for name, value in found.parameters.items()}
            values = decomposer.of_draws(series, only, columns, engine)
            if intervals is not None:
                draws = decomposer.of_draws(
                    series, intervals._draws(index).parameters, columns, engine
                )
                values = np.hstack([values, draws])
            if unexplained:
                values = np.vstack(
                    [
                        values,
                        _observed_change(series, columns, measure, view, engine)
                        - values.sum(axis=0),
                    ]
                )
            if intervals is not None:
                _, bounds["lower"], bounds["upper"] = band(values[:, 1:].copy(), intervals.level)
        if np.isnan(values[:, 0]).any():
            lacking.append(series.name)
        blocks.append((series, {"effect": effects, "value": values[:, 0], **bounds}))
    if len(lacking) == len(blocks):
        raise JaxmortError(
            f"No series has a fit for both {start} and {end}. Choose two fitted years."
        )
    if lacking:
        warn(f"Without a fit for both {start} and {end}, so left empty: {listing(lacking)}.")
    return tidy(blocks)


def _observed_change(
    series: Series, columns: np.ndarray, measure: str, view: View, engine: Engine
) -> float:
    (schedule,) = observed_schedules((series.take_years(columns),), engine)
    (values,) = measure_arrays([schedule.from_age(view.age)], view.infant_rule, engine)
    return float(np.diff(values[list(MEASURES).index(measure)])[0])


def _groups(model: Model, given: Groups) -> dict[str, tuple[str, ...]]:
    """The chosen groups; any other parameter that moves the rates is an effect of its own."""
    yearly, usual = model.yearly_names(), model.effects()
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
            if given != "parameters" and (names or model.decomposition == "stepwise")
        }
    moving = {name for trend in model.trends() for name in trend.names} or set(yearly)
    moving |= {name for names in usual.values() for name in names}
    moving -= {
        *getattr(getattr(model, "constraints", None), "fixed", ()),
        *(n for names in groups.values() for n in names),
    }
    return groups | {name: (name,) for name in yearly if name in moving}
