"""The ensemble's forecast: an age pattern of decline, steered to a path of life expectancy."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt, NoiseShape, last_true
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.life_table import life_table
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.profile import Profile
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.joint import Noise

_LEAST_RESPONSE = 0.005
_PROGRESS = 10 * np.sinh(np.linspace(-4, 4, 61))
_STEPS_AT_ONCE = 4


class _Course(NamedTuple):
    """The central path, with a last axis of steps where it varies."""

    expectancy: Array
    error_scale: Array
    curves: Array
    # How the curve moves when life expectancy has to, and what each of `_PROGRESS` reaches.
    response: Array
    reached: Array
    # The gradient of life expectancy in the curve.
    slopes: Array
    deviation_root: Array


class SteeredForecaster(Forecaster):
    reads_data: ClassVar[bool] = True
    has_peers: ClassVar[bool] = True
    sharing: Array

    def peers(self, parameters: Parameters, used: Array) -> tuple[Parameters, Parameters]:
        scale, trend = _pooled(jnp.nan_to_num(parameters["life_expectancy"]), used, self.sharing)
        declines = jnp.where(used.any(axis=1)[:, None], parameters["_decline"], jnp.nan)
        return {"trend": trend}, {"scale": scale, "decline": jnp.nanmedian(declines, axis=0)}

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        return NoiseShape(0, (steps + 2) * (1 + len(history.parameters["_decline"])))

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, _ = history
        assert surface is not None
        used &= ~jnp.isnan(parameters["life_expectancy"])
        expectancy, curves = (
            jnp.where(used, parameters[name], 0) for name in ("life_expectancy", "_curve")
        )
        last, ahead = last_true(used), jnp.arange(1, horizon.steps + 1)
        trend = level.shared(
            level.own_trend(expectancy, used), _peer(history, "trend"), self.sharing
        )
        central = level.smoothed_level(expectancy, used, trend)[last] + ahead * trend[last]
        decline = level.shared(parameters["_decline"], _peer(history, "decline"), self.sharing / 2)
        response = jnp.hypot(jnp.maximum(decline, 0), _LEAST_RESPONSE)
        bases = curves[:, last, None] - ahead * decline[:, None]

        def one_step(base: Array, middle: Array) -> tuple[Array, Array]:
            tried = base[:, None] - response[:, None] * _PROGRESS
            reached = jax.lax.cummax(_expectancy(surface, tried))
            steered = base - response * _progress_to(middle, reached)
            return reached, jax.grad(partial(_expectancy, surface))(steered)

        unwanted = (horizon.wanted, (jnp.zeros(_PROGRESS.size), jnp.zeros(response.size)))
        reached, slopes = map_columns(one_step, bases, central, first=unwanted)
        course = _Course(
            central,
            level.error_scale(expectancy, used, trend),
            bases,
            response,
            reached,
            slopes,
            Profile(surface.ages).deviation_root(curves, used, parameters["_decline"]),
        )
        return Learnt(course, flag(used.sum() < 4, Status.TOO_FEW_DATA))

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        surface, response, count = history.surface, state.response, len(noise.coefficients)
        assert surface is not None
        deviates = jnp.moveaxis(noise.coefficients.reshape(count, horizon.steps + 2, -1), 0, -1)
        errors = level.wandering(deviates[1], deviates[2:])
        # Mirrored paths must share their scale, or they would not balance about the median.
        mirrored = deviates[0, 0] * jnp.sign(deviates[0, 1])
        scales = level.path_scales(state.error_scale, _peer(history, "scale"), mirrored)
        targets = state.expectancy[:, None] + scales * errors[:, 0]

        def one_step(base: Array, reached: Array, slope: Array, step: Array) -> Array:
            """Move along `response` until life expectancy is each path's target."""
            # The ages stray from the common course, in ways that leave life expectancy alone.
            stray = state.deviation_root @ errors[step, 1:]
            aim = _progress_to(targets[step], reached)
            progress = aim + slope @ stray / (slope @ response)
            curves = base[:, None] + stray - response[:, None] * progress
            missed = aim - _progress_to(_expectancy(surface, curves), reached)
            return Profile(surface.ages).rising(curves - response[:, None] * missed)

        curves = map_columns(
            one_step,
            state.curves,
            state.reached,
            state.slopes,
            jnp.arange(horizon.steps),
            batch=_STEPS_AT_ONCE,
            first=(horizon.wanted, jnp.zeros((response.size, count))),
        )
        return {"life_expectancy": targets, "_curve": jnp.swapaxes(curves, 1, 2)}


def _progress_to(expectancy: Array, reached: Array) -> Array:
    """`jnp.interp`, with the interval found by counting, which takes fewer operations."""
    upper = jnp.clip((reached <= expectancy[..., None]).sum(axis=-1), 1, reached.size - 1)
    low, rise = reached[upper - 1], reached[upper] - reached[upper - 1]
    share = jnp.where(rise > 0, (expectancy - low) / jnp.where(rise > 0, rise, 1), expectancy > low)
    return (
        jnp.asarray(_PROGRESS)[upper - 1] + jnp.clip(share, 0, 1) * jnp.diff(_PROGRESS)[upper - 1]
    )


def _peer(history: History, name: str) -> Array:
    return (history.peers or {}).get(name, jnp.array(jnp.nan))


def _expectancy(surface: Surface, curves: Array) -> Array:
    profile = Profile(surface.ages)
    rates = jnp.exp(jnp.matmul(profile.basis, profile.rising(curves)))
    return life_table(rates, surface.ages, surface.male_share).ex[0]


def _pooled(expectancy: Array, used: Array, sharing: Array) -> tuple[Array, Array]:
    """The median scale of errors, and the median trend as it looked in each calendar year."""
    own = jax.vmap(level.own_trend)(expectancy, used)
    # A series' latest trend stands for it after its data end, so that short ones do not jolt it.
    latest = jnp.take_along_axis(own, jax.lax.cummax(jnp.arange(used.shape[1]) * used, 1), axis=1)
    trend = jnp.nanmedian(jnp.where(jnp.cumsum(used, axis=1) > 1, latest, jnp.nan), axis=0)
    scales = jax.vmap(level.error_scale)(expectancy, used, level.shared(own, trend, sharing))
    return jnp.nanmedian(jnp.where(used.any(axis=1), scales, jnp.nan)), trend
