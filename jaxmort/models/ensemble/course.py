"""The course of life expectancy under a reference, through any shocks. See docs/ensemble.md.

The level is the mean of the sexes' life expectancies. It gains what the reference has gained at
that level, as in the UN's method (Raftery, Chunn, Gerland and Sevcikova 2013). A shock adds a
passing loss and a lasting one, which a Kalman filter tells apart.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import last_true
from jaxmort.models.ensemble.level import (
    DRIFT_YEARS,
    RECENT_YEARS,
    gap_factors,
    growth,
    narrowed,
    wandering,
)
from jaxmort.models.ensemble.reference import MEMORY, Experience, between
from jaxmort.numerics.gaps import interpolated


class Constants(NamedTuple):
    """The constants that `benchmarks.check_constants` estimates, on half of the populations."""

    # This factor multiplies the size of the yearly shocks.
    widening: Any = 0.72
    # This share of a shock's size is still to be feared a step later.
    aftershock: Any = 0.64
    # This size of shock, in years of life expectancy, is feared while the world has one.
    spillover: Any = 0.94
    # A shock adds at most this many years of life expectancy to the trend's standard deviation.
    lasting: Any = 0.55


# The gain halves at this many years of life expectancy beyond any level that has been seen.
# Back-tests neither need nor support this; it keeps forecasts for 2100 plausible.
_SLOWING = 10.0
# The standard deviation of the reference's future gain, as a share of the present one. Since 1960,
# the world's gain at the highest level has missed that of the next 30 years by about so much.
_PACE_ERROR = 1 / 3
# The standard deviation of the logarithm of a path's own size of shocks, for heavier tails.
_SCALE_SPREAD = 0.3
# The speeds of recovery that are weighed, as standard normal steps in the logit of `fade`.
_SPEEDS = np.linspace(-2, 2, 9)


class Past(NamedTuple):
    """One series' history by year. Life expectancy is zero in years neither `calm` nor shocks."""

    expectancy: Array
    half_gap: Array
    calm: Array
    shocks: Array
    # If true, much of the world had a shock in the year of the jump-off.
    is_threatened: Array
    # If true, the filter allows for observation noise, which passes within a step.
    has_chance: Array
    # This is the length of a step in years.
    step: Array


class _Belief(NamedTuple):
    """The Kalman filter's state. The first six fields have a value for each speed of recovery."""

    trend: Array
    passing_loss: Array
    trend_variance: Array
    loss_variance: Array
    covariance: Array
    log_weight: Array
    # This is the size of the shock under way, or zero.
    size: Array
    half_gap: Array

    @property
    def weights(self) -> Array:
        return jax.nn.softmax(self.log_weight - _SPEEDS**2 / 2)


class Course(NamedTuple):
    """The learnt state from which paths of life expectancy are simulated."""

    experience: Experience
    constants: Constants
    belief: _Belief
    # For each speed of recovery, this share of a passing loss is left a step later.
    fades: Array
    # The series' own past adds this pace to the reference's gain, and multiplies its spread by this
    # scale.
    own_pace: Array
    own_scale: Array
    step: Array
    # These are the steps from the last calm year to the jump-off, and the life expectancy seen
    # there.
    lead: Array
    start: Array
    # These are each recent year's change minus the expected one, and zero in the other years.
    surprises: Array

    @classmethod
    def learnt(
        cls,
        past: Past,
        experience: Experience,
        sharing: Array,
        has_reference: Array,
        fade: Any,
        constants: Constants,
    ) -> "Course":
        """Compare a series' past with the `experience`, and filter it up to the jump-off.

        Without a reference, the `experience` is the series' own.
        """
        sharing = jnp.where(has_reference, sharing, 1)
        means, seen = past.expectancy - past.half_gap, past.calm | past.shocks
        filled = interpolated(means, past.calm)
        gains, spreads = (
            experience.at(filled, each) for each in (experience.gains, experience.spreads)
        )
        # The surplus is the series' course, minus what the reference would have had it gain.
        surplus = filled - past.step * (jnp.cumsum(gains) - gains)
        last = last_true(past.calm)
        ago = past.step * (last - jnp.arange(seen.size))
        recent = past.calm & (ago <= RECENT_YEARS)
        weights = (
            (jnp.cumsum(past.calm)[:-1] > 0) * (ago[1:] >= 0) * jnp.exp(-jnp.abs(ago[1:]) / MEMORY)
        )
        own_pace = (1 - sharing) * weights @ jnp.diff(surplus) / (past.step * weights.sum() + 1e-9)
        chance = past.has_chance * chance_variance(surplus, recent) + 1e-6
        own_scale = _error_ratio(surplus, spreads, chance, recent, past.step) ** has_reference
        fades = fade * np.exp(_SPEEDS) / (1 - fade + fade * np.exp(_SPEEDS)) + 1e-12
        variances = past.step * (constants.widening * own_scale * spreads) ** 2
        gains, unit = past.step * (gains + own_pace), experience.at(filled[last], experience.units)
        belief = _filtered(past, gains, variances, chance, fades, unit, constants)
        feared = past.is_threatened * unit * constants.spillover
        belief, jump_off = belief._replace(size=jnp.maximum(belief.size, feared)), last_true(seen)
        both = recent & jnp.append(False, recent[:-1])
        changes = both * jnp.diff(surplus, prepend=surplus[0])
        surprises = both * (changes - changes.sum() / jnp.maximum(both.sum(), 1))
        timing = past.step, jump_off - last, past.expectancy[jump_off]
        return cls(experience, constants, belief, fades, own_pace, own_scale, *timing, surprises)

    def central(self, steps: int) -> Array:
        """Return life expectancy at each step on a path without noise or passing loss."""
        still = self._replace(belief=self.belief._replace(passing_loss=0 * self.fades))
        return still.paths(jnp.zeros((steps, 3, 1)), jnp.zeros((5, 1)))[:, 0]

    def paths(self, shocks: Array, deviates: Array) -> Array:
        """Return (step, path) life expectancies, from standard normal noise.

        The `shocks` are (step, 3, path), for the trend, the gap between the sexes and the passing
        loss. The `deviates` are (5, path), for the pace, the gap's pace, the size of the shocks,
        the speed of recovery and the lasting loss.
        """
        experience, constants, belief = self.experience, self.constants, self.belief
        step, by_level = self.step, jnp.stack([experience.gains, experience.spreads])
        pace, gap_pace, scale, speed, lasting = deviates
        # Mirrored paths must share their scale, or they would not balance about the median.
        scale = constants.widening * jnp.exp(_SCALE_SPREAD * scale * jnp.sign(pace))
        ranks = jnp.cumsum(belief.weights) - belief.weights / 2
        by_speed = belief.trend, belief.passing_loss, belief.trend_variance, belief.covariance
        drawn = between(jax.scipy.special.ndtr(speed), ranks, jnp.stack([*by_speed, self.fades]))
        trend, loss, variance, covariance, fades = drawn.T
        root = jnp.sqrt(variance + 1e-12)
        first = trend + root * lasting, loss + covariance / root * lasting
        now = belief.weights @ belief.trend
        lowest = jnp.minimum(experience.levels[0], now)
        highest = jnp.maximum(experience.levels[-1], now)
        unit = experience.at(now, experience.units)
        count = jnp.arange(1, len(shocks) + 1)
        years = step * (count - self.lead)

        def advance(state: Any, ahead: tuple[Array, Array]) -> tuple[Any, Array]:
            (trend, loss), (years, shock) = state, ahead
            gain, spread = experience.at(trend, by_level).T
            spread *= scale * self.own_scale ** jnp.exp(-jnp.maximum(years, 0) / RECENT_YEARS)
            pace_error = jnp.sqrt((_PACE_ERROR * gain) ** 2 + spread**2 / DRIFT_YEARS)
            gain += self.own_pace * jnp.exp(-jnp.maximum(years, 0) / MEMORY)
            edge = jnp.where(gain > 0, trend - highest, lowest - trend)
            gain += pace_error * pace
            gain /= 1 + (jnp.maximum(edge, 0) / (unit * _SLOWING)) ** 2
            size = belief.size * constants.aftershock ** jnp.maximum(years / step, 0)
            variance = step * spread**2 + _lasting_error(size, unit * step**2, constants) ** 2
            moved = (
                trend + step * gain + jnp.sqrt(variance) * shock[0],
                fades * loss + size * shock[2],
            )
            trend, loss = (jnp.where(years > 0, *pair) for pair in zip(moved, state, strict=True))
            return (trend, loss), trend - loss

        means = jax.lax.scan(advance, first, (years, shocks))[1]
        since = (step * count)[:, None]
        errors = wandering(gap_pace, jnp.sqrt(step) * jnp.cumsum(shocks[:, 1], axis=0), since)
        gaps = narrowed(belief.half_gap, since) * gap_factors(errors, since)
        return jnp.where(years[:, None] > 0, means + gaps, self.start)


def _error_ratio(surplus: Array, spreads: Array, chance: Array, used: Array, step: Array) -> Array:
    """Compare the reference's errors on this series, over all spans, with its spread."""
    years = step * (np.arange(used.size) - np.arange(used.size)[:, None])
    tested, years = used[:, None] & used & (years > 0), jnp.maximum(years, 1)
    variances = spreads[:, None] * spreads * growth(years) ** 2
    squares = jnp.where(tested, ((surplus - surplus[:, None]) ** 2 - 2 * chance) / variances, 0)
    # The reference counts as a few pairs more, so that a short or a smoothed series leans on it.
    return jnp.sqrt(
        (jnp.maximum(squares.sum(), 0) + used.sum()) / jnp.maximum(tested.sum() + used.sum(), 1)
        + 1e-12
    )


def chance_variance(surplus: Array, used: Array) -> Array:
    """Estimate the observation noise's variance, from how far each change reverses the last."""
    changes, both = jnp.diff(surplus), used[1:] & used[:-1]
    changes = both * (changes - changes @ both / jnp.maximum(both.sum(), 1))
    # A single spike is no sign that every year is noisy.
    largest = 3 * jnp.abs(changes).sum() / jnp.maximum(both.sum(), 1)
    changes = jnp.clip(changes, -largest, largest)
    return jnp.maximum(-changes[1:] @ changes[:-1] / jnp.maximum(both.sum(), 1), 0)


def _lasting_error(size: Array, unit: Array, constants: Constants) -> Array:
    """Return the standard deviation of the part of a shock that lasts.

    Half of a small shock's variance is lasting. A large one mostly passes, unless it has filled a
    period of several years.
    """
    largest = unit * constants.lasting
    return largest * jnp.tanh(size / largest)


def _filtered(
    past: Past,
    gains: Array,
    variances: Array,
    chance: Array,
    fades: Array,
    unit: Array,
    constants: Constants,
) -> _Belief:
    """Run a Kalman filter up to the jump-off, for each speed of recovery.

    The observation is `mean of the sexes = trend - passing loss + chance`.
    """
    positions, first = jnp.arange(past.calm.size), jnp.argmax(past.calm)
    is_live = (positions > first) & (positions <= last_true(past.calm | past.shocks))

    def update(before: _Belief, year: tuple[Array, ...]) -> tuple[_Belief, None]:
        mean, half_gap, calm, shock, gain, variance, is_live = year
        trend, loss = before.trend + gain, fades * before.passing_loss
        errors, seen = mean - trend + loss, calm | shock
        leap = jnp.abs(before.weights @ errors)
        size = shock * jnp.maximum(before.size * constants.aftershock, leap)
        trend_variance = (
            before.trend_variance
            + variance
            + _lasting_error(size, unit * past.step**2, constants) ** 2
        )
        loss_variance, covariance = (
            fades**2 * before.loss_variance + size**2,
            fades * before.covariance,
        )
        with_trend, with_loss = trend_variance - covariance, covariance - loss_variance
        total = with_trend - with_loss + chance
        # What an earlier shock has shown of its speed says nothing about a new one.
        kept = before.log_weight * ~(shock & (before.size == 0))
        after = _Belief(
            trend + seen * with_trend * errors / total,
            loss + seen * with_loss * errors / total,
            trend_variance - seen * with_trend**2 / total,
            loss_variance - seen * with_loss**2 / total,
            covariance - seen * with_trend * with_loss / total,
            kept - seen * (jnp.log(total) + errors**2 / total) / 2,
            size,
            before.half_gap + calm * (1 - chance / total).mean() * (half_gap - before.half_gap),
        )
        # Once a shock is over, whatever lies above the trend is no passing gain, but the trend's.
        gained = calm * jnp.maximum(-after.passing_loss, 0)
        after = after._replace(trend=after.trend + gained, passing_loss=after.passing_loss + gained)
        return jax.tree.map(lambda new, old: jnp.where(is_live, new, old), after, before), None

    means, zeros = past.expectancy - past.half_gap, jnp.zeros(_SPEEDS.size)
    start = _Belief(
        means[first] + zeros,
        zeros,
        chance + zeros,
        zeros,
        zeros,
        zeros,
        zeros[0],
        past.half_gap[first],
    )
    by_year = means, past.half_gap, past.calm, past.shocks, gains, variances, is_live
    return jax.lax.scan(update, start, by_year)[0]
