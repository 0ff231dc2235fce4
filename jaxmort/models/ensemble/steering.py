"""Curves over age that follow a pattern of decline, and are steered to paths of life expectancy."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import Horizon
from jaxmort.core.surface import Surface
from jaxmort.demography.closing import closed_rates
from jaxmort.demography.life_table import life_table
from jaxmort.demography.whole_table import Reading, ends_too_early
from jaxmort.models.ensemble.level import wandering
from jaxmort.models.ensemble.profile import Profile
from jaxmort.numerics.mapping import map_columns

# These are the fastest decline that populations have sustained, and the least one at working ages
# in the long run, both in log rate per year.
_FASTEST, _LEAST_ULTIMATE = 0.04, 0.01
# The annual rate of convergence to the long-run age pattern of decline.
_TURNING = 0.05
# A log rate may pass those bounds by this much, since the last year may have been mild or harsh.
_SLACK = 0.05
# Life expectancy is tabulated at these falls in the log rates of the young, which are closely
# spaced near zero.
_PROGRESS = 0.1 * np.sinh(np.linspace(-4.6, 4.6, 61))
# An age strays by at most this much in log rate, or a path could not be steered to its life
# expectancy.
_FURTHEST = 1.0
# A CPU steers this many steps in one batch, which is small since each step holds all paths.
_STEPS_AT_ONCE = 4


def pattern_falls(profile: Profile, decline: Array, years: Array) -> Array:
    """Return each coefficient's fall in these years, as its decline turns to the ultimate one."""
    ultimate = profile.ultimate_pattern * jnp.maximum(profile.adult_pace(decline), _LEAST_ULTIMATE)
    turned = -jnp.expm1(-_TURNING * years) / _TURNING
    return decline[:, None] * turned + ultimate[:, None] * (years - turned)


class Steering(NamedTuple):
    """The central curves, with a last axis of steps where they vary."""

    # The curves have this life expectancy, which is the wanted one unless a bound has held them.
    expectancy: Array
    curves: Array
    # These are how the curve moves to change life expectancy, and the life expectancy that each
    # move in `_PROGRESS` reaches.
    response: Array
    reached: Array
    # This is the gradient of life expectancy with respect to the curve.
    slopes: Array
    deviation_root: Array
    least_rises: Array

    @classmethod
    def towards(
        cls,
        central: Array,
        start: Array,
        falls: Array,
        deviation_root: Array,
        surface: Surface,
        horizon: Horizon,
    ) -> "Steering":
        """Add to the `falls` from the `start` whatever gives the `central` life expectancy."""
        profile = Profile(surface.ages)
        response, rises = profile.ultimate_pattern, profile.least_rises(start)
        years = jnp.diff(surface.years)[0] * jnp.arange(1, horizon.steps + 1)

        def one_step(fall: Array, middle: Array, years: Array) -> tuple[Array, ...]:
            def bounded(progress: Array) -> Array:
                fallen = fall[:, None] + response[:, None] * progress
                return start[:, None] - jnp.clip(fallen, -_SLACK, _SLACK + _FASTEST * years)

            tried = jax.lax.cummax(_expectancy(surface, rises, bounded(jnp.asarray(_PROGRESS))))
            base = bounded(_progress_to(middle, tried)[None])[:, 0]
            reached = _expectancy(surface, rises, base[:, None] - response[:, None] * _PROGRESS)
            value, slopes = jax.value_and_grad(partial(_expectancy, surface, rises))(base)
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
        return cls(central, bases, response, reached, slopes, deviation_root, rises)

    def curves_for(
        self, targets: Array, drifts: Array, walks: Array, surface: Surface, horizon: Horizon
    ) -> Array:
        """Return (coefficient, step, path) curves that have the (step, path) life expectancies.

        The ages stray by standard normal `drifts`, and by (step, coefficient, path) random `walks`.
        """
        response, rises, count = self.response, self.least_rises, targets.shape[1]

        def one_step(base: Array, reached: Array, slope: Array, step: Array) -> Array:
            """Move along `response` until life expectancy is each path's target."""
            # The ages stray from the common course, in ways that leave life expectancy alone.
            by_age = wandering(drifts, walks[step], step + 1)
            stray = _FURTHEST * jnp.tanh(self.deviation_root @ by_age / _FURTHEST)
            aim = _progress_to(targets[step], reached)
            progress = aim + slope @ stray / (slope @ response)
            curves = base[:, None] + stray - response[:, None] * progress
            missed = aim - _progress_to(_expectancy(surface, rises, curves), reached)
            return Profile(surface.ages).rising(curves - response[:, None] * missed, rises)

        curves = map_columns(
            one_step,
            self.curves,
            self.reached,
            self.slopes,
            jnp.arange(horizon.steps),
            batch=_STEPS_AT_ONCE,
            first=(horizon.wanted, jnp.zeros((response.size, count))),
        )
        return jnp.swapaxes(curves, 1, 2)


def _progress_to(expectancy: Array, reached: Array) -> Array:
    """Interpolate the move in `_PROGRESS` that reaches a life expectancy.

    Unlike `jnp.interp`, this finds the interval by counting, which takes fewer operations.
    """
    upper = jnp.clip((reached <= expectancy[..., None]).sum(axis=-1), 1, reached.size - 1)
    low, rise = reached[upper - 1], reached[upper] - reached[upper - 1]
    share = jnp.where(rise > 0, (expectancy - low) / jnp.where(rise > 0, rise, 1), expectancy > low)
    return (
        jnp.asarray(_PROGRESS)[upper - 1] + jnp.clip(share, 0, 1) * jnp.diff(_PROGRESS)[upper - 1]
    )


def _expectancy(surface: Surface, rises: Array, curves: Array) -> Array:
    profile = Profile(surface.ages)
    return expectancy_of(surface, jnp.exp(jnp.matmul(profile.basis, profile.rising(curves, rises))))


def expectancy_of(surface: Surface, rates: Array) -> Array:
    """Return the life expectancy that the ensemble follows, which is that of the users' table.

    Ages that end too early to have one get an index, in which the last rate holds from then on.
    """
    if ends_too_early(surface.ages):
        return life_table(rates, surface.ages, surface.male_share).ex[0]
    return Reading(surface.ages).measure("life_expectancy", rates, surface.male_share)


def observed_expectancy(surface: Surface) -> Array:
    """Return that life expectancy in each year, with any missing cell interpolated."""
    if ends_too_early(surface.ages):
        # The last rate then stands for most of life, and its noise must not.
        profile = Profile(surface.ages)
        return expectancy_of(surface, jnp.exp(profile.basis @ profile.through(surface.log_rates)))
    is_unseen = surface.missing | ~surface.has_data
    observed = closed_rates(surface.deaths, surface.exposures)
    return expectancy_of(surface, jnp.where(is_unseen, jnp.exp(surface.log_rates), observed))
