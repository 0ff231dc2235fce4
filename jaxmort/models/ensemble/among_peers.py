"""The ensemble's forecast under `reference="fit"`: the fit's series are each other's peers."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import Forecaster, History, Horizon, Learnt, NoiseShape, last_true
from jaxmort.core.parameters import Parameters
from jaxmort.data.series import SEXES
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.ensemble.steering import Steering, pattern_falls
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.joint import Noise

# These are a factor on the scale of the errors, and the standard deviation of that scale's log
# among paths. Saved fits must keep their forecasts, so the constants here cannot change.
_WIDENING, _SCALE_SPREAD = 0.98, 0.3
# Populations that stall tend to resume, so the peers' pace is taken above its median.
_PEER_QUANTILE = 2 / 3
# The annual rates of convergence to the peers' life expectancy, and to their curve over age.
_CATCHING_UP, _LEVELLING = 0.006, 0.01


class _State(NamedTuple):
    steering: Steering
    half_gap: Array
    error_scale: Array


class PeerForecaster(Forecaster):
    """The ensemble's forecaster that shares trends and levels among the series of one fit."""

    reads_data: ClassVar[bool] = True
    finds_shocks: ClassVar[bool] = True
    sharing: Array

    def peers(
        self, parameters: Parameters, used: Array, sexes: Array, partners: Array
    ) -> tuple[Parameters, Parameters]:
        expectancy, count = jnp.where(used, parameters["life_expectancy"], jnp.nan), len(used)
        partner = level.of_partners(expectancy, partners)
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
        """Count a shock and a drift for the level, the gap and each coefficient, and one scale."""
        width = 2 + len(history.parameters["_decline"])
        return NoiseShape(width, width + 1, width + 1)

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, *_ = history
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
        central = _course(mean, trend[last] / step, peers_level, years) + gaps

        start = curves[:, last]
        decline = level.shared(parameters["_decline"], _peer(history, "decline"), self.sharing)
        apart = level.shared(start, _peer(history, "curve"), 1.0) - start
        falls = pattern_falls(profile, decline / step, years)
        falls += (apart - apart.mean())[:, None] * jnp.expm1(-_LEVELLING * years)
        root = profile.deviation_root(curves, used, parameters["_decline"])
        steering = Steering.towards(central, start, falls, root, surface, horizon)
        state = _State(steering, gaps, level.error_scale(means, used, trend))
        return Learnt(state, flag(used.sum() < 4, Status.TOO_FEW_DATA))

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        surface = history.surface
        assert surface is not None
        drifts, spread = noise.coefficients.T[:-1], noise.coefficients[:, -1]
        walks = jnp.cumsum(jnp.moveaxis(noise.shocks, 0, -1), axis=0)
        # Mirrored paths must share their scale, or they would not balance about the median.
        mirrored, steps = spread * jnp.sign(drifts[0]), jnp.arange(1, horizon.steps + 1)[:, None]
        scales = _path_scales(state.error_scale, _peer(history, "scale"), mirrored, steps)
        errors = level.wandering(drifts[:2], walks[:, :2], steps[..., None])
        factors = level.gap_factors(errors[:, 1], steps)
        targets = state.steering.expectancy[:, None] + scales * errors[:, 0]
        targets += state.half_gap[:, None] * (factors - 1)
        curves = state.steering.curves_for(targets, drifts[2:], walks[:, 2:], surface, horizon)
        return {"life_expectancy": targets, "_curve": curves}


def _peer(history: History, name: str) -> Array:
    return (history.peers or {}).get(name, jnp.array(jnp.nan))


def _course(start: Array, pace: Array, peers_level: Array, years: Array) -> Array:
    """Return the mean life expectancy of the sexes, that many `years` after the jump-off."""
    return level.shared(
        start, peers_level, -jnp.expm1(-_CATCHING_UP * years)
    ) + pace * level.slowed(years)


def _path_scales(own: Array, peers: Array, deviates: Array, steps: Array) -> Array:
    """Return each path's scale of errors, a geometric blend of the series' own and its peers'.

    The blend starts at half each, and is varied by path for heavier tails. A turbulent past says
    less about the far future, so the share of calmer peers grows with the horizon.
    """
    share = jnp.where(own > peers, 1 - 0.5 / (1 + (steps / level.SLOWING_YEARS) ** 2), 0.5)
    return _WIDENING * jnp.exp(
        level.shared(jnp.log(own), jnp.log(peers), share) + _SCALE_SPREAD * deviates
    )


def _pooled(expectancy: Array, used: Array, sharing: Array) -> tuple[Array, Array, Array]:
    """Return the peers' scale of errors, and their trend and level as they looked in each year."""
    own, latest = jax.vmap(level.own_trend)(expectancy, used), jnp.arange(used.shape[1]) * used

    def among_peers(values: Array, share: float) -> Array:
        # A series' latest value stands for it after its data end, so that short ones do not jolt.
        carried = jnp.take_along_axis(values, jax.lax.cummax(latest, 1), axis=1)
        return jnp.nanquantile(jnp.where(jnp.cumsum(used, axis=1) > 1, carried, jnp.nan), share, 0)

    trend = among_peers(own, _PEER_QUANTILE)
    scales = jax.vmap(level.error_scale)(expectancy, used, level.shared(own, trend, sharing))
    return (
        jnp.nanmedian(jnp.where(used.any(axis=1), scales, jnp.nan)),
        trend,
        among_peers(expectancy, 0.5),
    )
