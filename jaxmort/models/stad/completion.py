"""How C-STAD completes the young cohorts, on each path of its forecast."""

from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import History, Horizon, NoiseShape, last_true
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.core.trends import TrendForecaster
from jaxmort.models.stad.lower_warp import LOWER, Prior, bernstein, fit_cohort, ramp
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import usable
from jaxmort.timeseries.joint import Noise

# The prior of a young cohort's lower warp is centred on this many of the last settled cohorts.
_RECENT_COHORTS = 10
# A cohort's youth rises from 0 to 1 between these shares of unseen ages below its mode. With it
# rise the share of its departure from the usual lower warp that it inherits from the cohort before,
# and the model's error in a log rate. All were chosen on the back-tests in docs/stad.md.
_UNSEEN, _PERSISTENCE, _MISFIT = (0.1, 0.4), (0.9, 0.99), 0.1
# The prior is this many times as wide as the settled cohorts' spread. Young cohorts lie beyond the
# range of the old, and a narrower prior misfits their observed ages.
_PRIOR_WIDTH = 2


class Completion(TrendForecaster):
    """A forecaster that fits each path to the data of the partly observed cohorts."""

    reads_data: ClassVar[bool] = True
    # The C-STAD model, whose module imports this one.
    model: Any

    def settled(self, parameters: Parameters) -> Array:
        return self.model.settled(parameters)

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        shocks, coefficients, *_ = super().noise_shape(history, steps)
        return NoiseShape(shocks, *[len(LOWER) + coefficients] * 2)

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        deviates, others = jnp.split(noise.coefficients, [len(LOWER)], axis=1)
        paths = super().simulate(history, horizon, state, Noise(noise.shocks, others), fixed)
        parameters, used, surface, *_ = self.known(history)
        assert surface is not None
        return _complete(
            self.model, paths, parameters, surface, last_true(used), deviates, horizon.wanted
        )


def _complete(
    model: Any,
    paths: Parameters,
    parameters: Parameters,
    surface: Surface,
    origin: Array,
    deviates: Array,
    wanted: Any,
) -> Parameters:
    """Fit the lower warp of each young cohort, given its `s` and `b_upper` on each path.

    A few observed ages cannot fix a cubic, so it has a normal prior: centred on the last ten
    settled cohorts, with twice the spread of them all. Each path draws its own centre.
    In a steady model the prior is an autoregression over the cohorts with that centre and
    spread, so each starts from the one before it. Only the first `wanted` steps are fitted.
    """
    ages, (steps, count) = surface.ages, paths["s"].shape
    settled = (
        model.settled(parameters)
        & surface.has_data
        & ~surface.missing[0]
        & (jnp.arange(surface.years.size) <= origin)
    )
    shapes = jnp.where(settled, bernstein(parameters, ages), 0)
    recent = settled & (jnp.cumsum(settled[::-1])[::-1] <= _RECENT_COHORTS)
    centred = (shapes - (shapes.sum(axis=1) / jnp.maximum(settled.sum(), 1))[:, None]) * settled
    root = jnp.linalg.cholesky(
        centred @ centred.T / jnp.maximum(settled.sum() - 1, 1) + 1e-4 * jnp.eye(3)
    )
    means = (shapes @ recent / jnp.maximum(recent.sum(), 1))[:, None] + root @ deviates.T
    deaths = surface.deaths
    if "_tensor" in parameters and not model.steady:
        # After a refit, its fitted deaths carry the sampling error of its own resampled ones.
        deaths = surface.exposures * jnp.exp(model.log_rates(parameters, ages))
    shared = {name: parameters[name] for name in ("_standard", "standard_mode")}

    def one(column: Array, s: Array, b_upper: Array, mean: Array, before: Array) -> Any:
        own, exposures = (
            each.at[:, column].get(mode="fill", fill_value=0)
            for each in (deaths, surface.exposures)
        )
        s = jnp.maximum(s, ages.first + 1 - shared["standard_mode"])
        fixed, is_unseen = shared | {"s": s, "b_upper": b_upper}, ~(exposures > 0).any()
        unseen = 1 - (exposures > 0).sum() / (shared["standard_mode"] + s - ages.first)
        youth = model.steady * ramp((unseen - _UNSEEN[0]) / np.ptp(_UNSEEN))
        persistence = model.steady * (_PERSISTENCE[0] + youth * np.ptp(_PERSISTENCE))
        centre = mean + persistence * (before - mean)
        prior = Prior(centre, _PRIOR_WIDTH * jnp.sqrt(1 - persistence**2) * root)
        # However many deaths an age has, they tell no more than the model's error allows.
        weights = 1 / (1 + (youth * _MISFIT) ** 2 * own)
        own, exposures = weights * own, weights * exposures
        lower, status, _ = fit_cohort(model, fixed, ages, own, exposures, centre, is_unseen, prior)
        shape = jnp.where(usable(status), bernstein(fixed | lower, ages), before)
        return shape, {
            name: jnp.where(usable(status), value, jnp.nan) for name, value in lower.items()
        }

    def next_cohort(before: Array, cohort: tuple[Array, Array, Array]) -> Any:
        step, s, b_upper = cohort
        first = (
            count * (step < wanted),
            (before[:, 0], dict.fromkeys(LOWER, jnp.array(jnp.nan))),
        )
        return map_columns(partial(one, origin + 1 + step), s, b_upper, means, before, first=first)

    last = jnp.tile(shapes[:, last_true(settled), None], count)
    cohorts = jnp.arange(steps), paths["s"], paths["b_upper"]
    return paths | jax.lax.scan(next_cohort, last, cohorts)[1]
