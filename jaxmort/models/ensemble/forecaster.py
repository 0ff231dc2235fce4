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
from jaxmort.data.series import SEXES
from jaxmort.demography.life_table import life_table
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.profile import Profile
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.joint import Noise

# A year: the fastest decline that populations have sustained, and the least in the long run.
_FASTEST, _LEAST_ULTIMATE = 0.04, 0.01
# A year: how much of the way is made to the ultimate pattern of decline, and to the peers' profile.
_TURNING, _LEVELLING = 0.05, 0.01
# In log rates, beyond those bounds: the last year may have been a mild or a harsh one.
_SLACK = 0.05
# Falls in the log rates of the young, closely spaced near zero.
_PROGRESS = 0.1 * np.sinh(np.linspace(-4.6, 4.6, 61))
# In log rates. A path whose ages stray further cannot be steered to its life expectancy.
_FURTHEST = 1.0
_STEPS_AT_ONCE = 4


class _Course(NamedTuple):
    """The central path, with a last axis of steps where it varies."""

    expectancy: Array
    half_gap: Array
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
    finds_shocks: ClassVar[bool] = True
    sharing: Array

    def peers(
        self, parameters: Parameters, used: Array, sexes: Array, partners: Array
    ) -> tuple[Parameters, Parameters]:
        expectancy, count = jnp.where(used, parameters["life_expectancy"], jnp.nan), len(used)
        partner = jnp.where((partners == jnp.arange(count))[:, None], jnp.nan, expectancy[partners])
        expectancy = jnp.nan_to_num(expectancy)
        means = expectancy - jax.vmap(level.half_gap)(expectancy, partner, used)
        scale, trend, middle = _pooled(means, used, self.sharing)
        last = jax.vmap(lambda curves, own: curves[:, last_true(own)])(parameters["_curve"], used)

        # A series without a usable year is no peer, and one that is left alone has none.
        counts = used.any(axis=1)
        any_peers = jnp.where(counts.sum() > 1, 0, jnp.nan)

        def of_each_sex(values: Array) -> Array:
            alike = (sexes == np.arange(len(SEXES))[:, None])[..., None] & counts[:, None]
            return jnp.nanmedian(jnp.where(alike, values, jnp.nan), axis=1)[sexes]

        yearly = {
            name: jnp.tile(each, (count, 1)) for name, each in (("trend", trend), ("level", middle))
        }
        others = {"decline": of_each_sex(parameters["_decline"]), "curve": of_each_sex(last)}
        found = yearly | {"partner": partner}, others | {"scale": jnp.full(count, scale)}
        return jax.tree.map(lambda value: value + any_peers, found)

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        """Shocks and a drift for the level, the gap and each coefficient; and a path's scale."""
        width = 2 + len(history.parameters["_decline"])
        return NoiseShape(width, width + 1, width + 1)

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, _ = history
        assert surface is not None
        used &= ~jnp.isnan(parameters["life_expectancy"])
        expectancy, curves = (
            jnp.where(used, parameters[name], 0) for name in ("life_expectancy", "_curve")
        )
        last, profile, step = last_true(used), Profile(surface.ages), jnp.diff(surface.years)[0]
        years = step * jnp.arange(1, horizon.steps + 1)
        means = expectancy - level.half_gap(expectancy, _peer(history, "partner"), used)
        trend = level.shared(level.own_trend(means, used), _peer(history, "trend"), self.sharing)
        own, mean = (level.smoothed_level(each, used, trend)[last] for each in (expectancy, means))
        peers_level = (_peer(history, "level") + 0 * means)[last]
        gaps = level.narrowed(own - mean, years)
        central = level.course(mean, trend[last] / step, peers_level, years) + gaps

        start, response = curves[:, last], profile.ultimate_pattern
        decline = (
            level.shared(parameters["_decline"], _peer(history, "decline"), self.sharing) / step
        )
        ultimate = response * jnp.maximum(profile.adult_pace(decline), _LEAST_ULTIMATE)
        apart = level.shared(start, _peer(history, "curve"), 1.0) - start
        turned = -jnp.expm1(-_TURNING * years) / _TURNING
        falls = decline[:, None] * turned + ultimate[:, None] * (years - turned)
        falls += (apart - apart.mean())[:, None] * jnp.expm1(-_LEVELLING * years)

        def one_step(fall: Array, middle: Array, years: Array) -> tuple[Array, ...]:
            def bounded(progress: Array) -> Array:
                fallen = fall[:, None] + response[:, None] * progress
                return start[:, None] - jnp.clip(fallen, -_SLACK, _SLACK + _FASTEST * years)

            tried = jax.lax.cummax(_expectancy(surface, bounded(jnp.asarray(_PROGRESS))))
            base = bounded(_progress_to(middle, tried)[None])[:, 0]
            reached = _expectancy(surface, base[:, None] - response[:, None] * _PROGRESS)
            value, slopes = jax.value_and_grad(partial(_expectancy, surface))(base)
            return (
                jnp.where(jnp.abs(value - middle) < 0.05, middle, value),
                base,
                jax.lax.cummax(reached),
                slopes,
            )

        # Unwanted steps get slopes too, since dividing by none would put NaN in every gradient.
        nothing = (jnp.zeros(()), 0 * start, jnp.zeros(_PROGRESS.size), jnp.ones_like(start))
        central, bases, reached, slopes = map_columns(
            one_step, falls, central, years, first=(horizon.wanted, nothing)
        )
        course = _Course(
            central,
            gaps,
            level.error_scale(means, used, trend),
            bases,
            response,
            reached,
            slopes,
            profile.deviation_root(curves, used, parameters["_decline"]),
        )
        return Learnt(course, flag(used.sum() < 4, Status.TOO_FEW_DATA))

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        surface, response, count = history.surface, state.response, len(noise.coefficients)
        assert surface is not None
        drifts, spread = noise.coefficients.T[:-1], noise.coefficients[:, -1]
        walks = jnp.cumsum(jnp.moveaxis(noise.shocks, 0, -1), axis=0)
        # Mirrored paths must share their scale, or they would not balance about the median.
        mirrored, steps = spread * jnp.sign(drifts[0]), jnp.arange(1, horizon.steps + 1)[:, None]
        scales = level.path_scales(state.error_scale, _peer(history, "scale"), mirrored, steps)
        errors = level.wandering(drifts[:2], walks[:, :2], steps[..., None])
        factors = level.gap_factors(errors[:, 1], steps)
        targets = state.expectancy[:, None] + scales * errors[:, 0]
        targets += state.half_gap[:, None] * (factors - 1)

        def one_step(base: Array, reached: Array, slope: Array, step: Array) -> Array:
            """Move along `response` until life expectancy is each path's target."""
            # The ages stray from the common course, in ways that leave life expectancy alone.
            by_age = level.wandering(drifts[2:], walks[step, 2:], step + 1)
            stray = _FURTHEST * jnp.tanh(state.deviation_root @ by_age / _FURTHEST)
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


def _pooled(expectancy: Array, used: Array, sharing: Array) -> tuple[Array, Array, Array]:
    """The peers' scale of errors, and their trend and level as they looked in each year."""
    own, latest = jax.vmap(level.own_trend)(expectancy, used), jnp.arange(used.shape[1]) * used

    def among_peers(values: Array, share: float) -> Array:
        # A series' latest value stands for it after its data end, so that short ones do not jolt.
        carried = jnp.take_along_axis(values, jax.lax.cummax(latest, 1), axis=1)
        return jnp.nanquantile(jnp.where(jnp.cumsum(used, axis=1) > 1, carried, jnp.nan), share, 0)

    trend = among_peers(own, level.PEER_QUANTILE)
    scales = jax.vmap(level.error_scale)(expectancy, used, level.shared(own, trend, sharing))
    return (
        jnp.nanmedian(jnp.where(used.any(axis=1), scales, jnp.nan)),
        trend,
        among_peers(expectancy, 0.5),
    )
