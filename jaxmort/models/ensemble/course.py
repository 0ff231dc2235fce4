"""The course of life expectancy under a reference. See docs/ensemble.md.

The level is the mean of the sexes' life expectancies. It gains what the reference has gained at
that level, as in the UN's method (Raftery, Chunn, Gerland and Sevcikova 2013).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import last_true
from jaxmort.models.ensemble.level import (
    DRIFT_YEARS,
    gap_factors,
    growth,
    narrowed,
    wandering,
)
from jaxmort.models.ensemble.reference import MEMORY, Experience
from jaxmort.numerics.gaps import interpolated

# This factor multiplies the size of the yearly shocks. It was chosen on the tuning half.
WIDENING = 0.72
# The gain halves at this many years of life expectancy beyond any level that has been seen.
# Back-tests neither need nor support this; it keeps forecasts for 2100 plausible.
_SLOWING = 10.0
# The standard deviation of the reference's future gain, as a share of the present one. Since 1960,
# the world's gain at the highest level has missed that of the next 30 years by about so much.
_PACE_ERROR = 1 / 3
# The standard deviation of the logarithm of a path's own size of shocks, for heavier tails.
_SCALE_SPREAD = 0.3
# The difference between a series' own errors and the reference's fades over this many years.
_OWN_SCALE_YEARS = 50.0
# The standard deviation of the lasting change in a year of a shock, in years of life expectancy.
_UNSEEN_CHANGE = 0.5


class Past(NamedTuple):
    """One series' history by year. Life expectancy is zero in the years that are not `used`."""

    expectancy: Array
    half_gap: Array
    used: Array
    # If true, the filter allows for observation noise, which passes within a step.
    has_chance: Array
    # This is the length of a step in years.
    step: Array


class _Belief(NamedTuple):
    """The Kalman filter's state: the level without chance, its variance, and half the gap."""

    level: Array
    variance: Array
    half_gap: Array


class Course(NamedTuple):
    """The learnt state from which paths of life expectancy are simulated."""

    experience: Experience
    belief: _Belief
    # The series' own past adds this pace to the reference's gain, and multiplies its spread by this
    # scale.
    own_pace: Array
    own_scale: Array
    step: Array
    # These are each year's change minus the expected one, and zero in the years without one.
    surprises: Array

    @classmethod
    def learnt(
        cls, past: Past, experience: Experience, sharing: Array, has_reference: Array
    ) -> "Course":
        """Compare a series' past with the `experience`, and filter it up to the last used year.

        Without a reference, the `experience` is the series' own.
        """
        sharing, used = jnp.where(has_reference, sharing, 1), past.used
        filled = interpolated(past.expectancy - past.half_gap, used)
        gains, spreads = (
            experience.at(filled, each) for each in (experience.gains, experience.spreads)
        )
        # The surplus is the series' course, minus what the reference would have had it gain.
        surplus = filled - past.step * (jnp.cumsum(gains) - gains)
        ago = past.step * (last_true(used) - jnp.arange(used.size))
        weights = (jnp.cumsum(used)[:-1] > 0) * (ago[1:] >= 0) * jnp.exp(-jnp.abs(ago[1:]) / MEMORY)
        own_pace = (1 - sharing) * weights @ jnp.diff(surplus) / (past.step * weights.sum() + 1e-9)
        chance = past.has_chance * chance_variance(surplus, used) + 1e-6
        own_scale = _error_ratio(surplus, spreads, chance, used, past.step) ** has_reference
        variances = past.step * (WIDENING * own_scale * spreads) ** 2
        # Some of what happened in a year that is left out may last, so the next one counts in full.
        variances += ~used * _UNSEEN_CHANGE**2
        belief = _filtered(past, past.step * (gains + own_pace), variances, chance)
        both = used & jnp.append(False, used[:-1])
        changes = both * jnp.diff(surplus, prepend=surplus[0])
        surprises = both * (changes - changes.sum() / jnp.maximum(both.sum(), 1))
        return cls(experience, belief, own_pace, own_scale, past.step, surprises)

    def central(self, steps: int) -> Array:
        """Return life expectancy at each step on the path without noise."""
        return self.paths(jnp.zeros((steps, 2, 1)), jnp.zeros((4, 1)))[:, 0]

    def paths(self, shocks: Array, deviates: Array) -> Array:
        """Return (step, path) life expectancies, from standard normal noise.

        The `shocks` are (step, 2, path), for the level and the gap between the sexes. The
        `deviates` are (4, path), for the pace, the gap's pace, the shocks' size and the start.
        """
        experience, belief = self.experience, self.belief
        step, by_level = self.step, jnp.stack([experience.gains, experience.spreads])
        pace, gap_pace, scale, start = deviates
        # Mirrored paths must share their scale, or they would not balance about the median.
        scale = WIDENING * jnp.exp(_SCALE_SPREAD * scale * jnp.sign(pace))
        lowest = jnp.minimum(experience.levels[0], belief.level)
        highest = jnp.maximum(experience.levels[-1], belief.level)
        unit = experience.at(belief.level, experience.units)
        years = step * jnp.arange(1, len(shocks) + 1)

        def advance(level: Array, ahead: tuple[Array, Array]) -> tuple[Array, Array]:
            years, shock = ahead
            gain, spread = experience.at(level, by_level).T * experience.shift_to_old_age(level)
            spread *= scale * self.own_scale ** jnp.exp(-years / _OWN_SCALE_YEARS)
            pace_error = jnp.sqrt((_PACE_ERROR * gain) ** 2 + spread**2 / DRIFT_YEARS)
            gain += self.own_pace * jnp.exp(-years / MEMORY)
            edge = jnp.where(gain > 0, level - highest, lowest - level)
            gain += pace_error * pace
            gain /= 1 + (jnp.maximum(edge, 0) / (unit * _SLOWING)) ** 2
            return (level + step * gain + jnp.sqrt(step) * spread * shock,) * 2

        first = belief.level + jnp.sqrt(belief.variance + 1e-12) * start
        means, since = jax.lax.scan(advance, first, (years, shocks[:, 0]))[1], years[:, None]
        errors = wandering(gap_pace, jnp.sqrt(step) * jnp.cumsum(shocks[:, 1], axis=0), since)
        return means + narrowed(belief.half_gap, since) * gap_factors(errors, since)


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


def _filtered(past: Past, gains: Array, variances: Array, chance: Array) -> _Belief:
    """Run a Kalman filter on the mean of the sexes, which is the level plus chance."""
    positions, first = jnp.arange(past.used.size), jnp.argmax(past.used)
    is_live = (positions > first) & (positions <= last_true(past.used))

    def update(before: _Belief, year: tuple[Array, ...]) -> tuple[_Belief, None]:
        mean, half_gap, is_seen, gain, variance, is_live = year
        level, variance = before.level + gain, before.variance + variance
        share = is_seen * variance / (variance + chance)
        after = _Belief(
            level + share * (mean - level),
            (1 - share) * variance,
            before.half_gap + share * (half_gap - before.half_gap),
        )
        return jax.tree.map(lambda new, old: jnp.where(is_live, new, old), after, before), None

    means = past.expectancy - past.half_gap
    by_year = means, past.half_gap, past.used, gains, variances, is_live
    return jax.lax.scan(update, _Belief(means[first], chance, past.half_gap[first]), by_year)[0]
