"""Estimate the ensemble's constants by the gradient of back-tests on the tuning halves."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize

import jaxmort as jm
from benchmarks import designs
from jaxmort.engine.engine import Engine
from jaxmort.forecasting.options import PathOptions
from jaxmort.forecasting.paths import Paths
from jaxmort.forecasting.simulator import Simulator
from jaxmort.inference.view import View
from jaxmort.models.ensemble.course import Constants

PAIRS, STEPS = 100, 28


def cases(data, origins, horizon, window=None):
    """Stack each forecast's history, and the life expectancies that followed it by step."""
    data, found = data.select(population=designs.halves(data)["tuning"]), []
    seen = jm.measures(data).query("measure == 'life_expectancy'")
    seen = seen.set_index(["population", "sex", "year"])["value"]
    for origin in origins:
        first = origin + 1 - window if window else None
        old_enough = {each.population for each in data.series if each.years[0] <= (first or origin)}
        past = data.select(population=sorted(old_enough), years=(first, origin))
        fit = jm.fit("ensemble", past)
        for paths in Paths.of(fit, origin + horizon, PathOptions(), View(fit.model)):
            plan, parameters = paths.plan, paths.without_shocks[1].parameters
            own = Simulator.of(fit.model, plan, parameters, paths.peers.parameters, Engine(), None)
            years = plan.year_at(plan.origin + 1 + np.arange(STEPS))
            later = seen[plan.series.population, plan.series.sex].reindex(years)
            found.append((own.history, np.where(np.isin(years, plan.future), later, np.nan)))
    return jax.tree.map(lambda *each: np.stack(each), *found)


def simulated(constants, histories):
    forecaster = replace(jm.model("ensemble").contract.forecaster(), constants=constants)
    random = np.random.default_rng(0)
    noise = [random.standard_normal((*shape, PAIRS)) for shape in ((STEPS, 3), (5,))]
    noise = [np.concatenate([each, -each], axis=-1) for each in noise]
    return jax.vmap(lambda history: forecaster.course(history)[0].paths(*noise))(histories)


def mean_score(constants, histories, observed):
    """Each 80% interval score counts relative to the spread that is expected at its origin.

    A few turbulent populations would otherwise set the intervals of all.
    """
    is_seen, paths = ~jnp.isnan(observed), simulated(constants, histories)
    scores = jm.functions.interval_score(paths, jnp.nan_to_num(observed))
    spreads = simulated(Constants(1.0, 0.5, 0.5, 1.0), histories).std(axis=-1)
    return (is_seen * scores / jnp.where(is_seen, spreads, 1)).sum() / is_seen.sum()


def tables():
    tests = [
        cases(designs.league_data(), **designs.LEAGUE),
        cases(designs.world_data(), **designs.WORLD),
        cases(designs.recent_data(), **designs.RECENT),
    ]

    @jax.jit
    @jax.value_and_grad
    def loss(point, tests):
        return sum(mean_score(Constants(*point), *each) for each in tests)

    # With a larger `lasting`, one more year of data moves the tuning half's forecasts too often.
    # With `lasting` above 1.2, one more year of data moves a forecast too often.
    bounds = Constants((0.3, 2), (0.01, 0.95), (0.01, 2), (0.1, 1.2))
    found = optimize.minimize(
        loss, np.mean(bounds, axis=1), (tests,), jac=True, bounds=bounds, tol=1e-6
    )
    columns = {
        "constant": [f"`{name}`" for name in Constants._fields],
        "estimate": found.x.round(2),
    }
    yield "check-constants", pd.DataFrame(columns | {"in use": Constants()})
