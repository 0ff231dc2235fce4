"""The ensemble's forecast: an age pattern of decline, steered to a course of life expectancy."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import (
    Forecaster,
    History,
    Horizon,
    Learnt,
    NoiseShape,
    Surprises,
    last_true,
)
from jaxmort.core.parameters import Parameters
from jaxmort.core.surface import Surface
from jaxmort.data.series import Series
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.course import WIDENING, Course, Past
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.ensemble.reference import LEVELS, Experience, Reference
from jaxmort.models.ensemble.regions import Gap, nation_by_sex
from jaxmort.models.ensemble.steering import Steering, observed_expectancy, pattern_falls
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.joint import Noise

# This many of a path's shocks (the first) and of its deviates (the last) drive its life expectancy.
_LEVEL_SHOCKS, _LEVEL_DEVIATES = 2, 4
# A series this many years of life expectancy outside the reference's levels draws a warning. The
# world's leaders lie up to 6 years beyond its highest level.
_FURTHEST_LEVEL = 12.0
_OTHER_SEX = {"female": "male", "male": "female"}


class _State(NamedTuple):
    course: Course
    steering: Steering
    # This is the year of the reference, or NaN if there was none.
    reference_year: Array
    # If true, there should have been a reference. Cohort data never have one.
    wants_reference: Array
    # For a region, this is its distance from the nation whose course this is.
    gap: Gap | None
    # These are the past surprises up to the origin, scaled to a sum of squares of 1.
    surprises: Array


class ReferenceForecaster(Forecaster):
    """A forecaster that gives life expectancy a reference's gains, and steers the rates to it.

    Without a `reference`, or before its first year, the series' own past gives the gains.
    """

    reads_data: ClassVar[bool] = True
    reference: Reference | None
    sharing: Array
    pairs_sexes: bool = eqx.field(default=True, static=True)
    regions: bool = eqx.field(default=False, static=True)

    def companies(self, everyone: Sequence[Series]) -> list[tuple[Series, ...]]:
        """Return each series, or for a region its nation, followed by the other sex of that."""
        leaders = list(everyone)
        if self.regions:
            nations = nation_by_sex(everyone)
            leaders = [nations[series.sex] for series in everyone]
        by_labels = {(each.population, each.sex, each.ages, each.step): each for each in leaders}
        companies: list[tuple[Series, ...]] = []
        for own in leaders:
            other = by_labels.get((own.population, _OTHER_SEX.get(own.sex, ""), own.ages, own.step))
            companies.append((own, other) if other and self.pairs_sexes else (own,) * self.regions)
        return companies

    def loadings(self, state: _State) -> Surprises:
        """Let the past surprises drive the shocks to the level, and the error in its pace."""
        surprises, ages = state.surprises[:, None], len(state.steering.response)
        return Surprises(surprises, surprises * (np.arange(ages + 1) == ages))

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        """Count the noise of life expectancy, and a shock and a drift for each coefficient.

        The last deviate places the start. A region's last shock moves its gap.
        """
        ages, apart = len(history.parameters["_decline"]), int(self.regions)
        deviates = ages + _LEVEL_DEVIATES
        return NoiseShape(_LEVEL_SHOCKS + ages + apart, deviates, deviates - 1, apart=apart)

    def _course(self, company: Sequence[Surface], used: Array) -> tuple[Course, Array]:
        """Learn the course of life expectancy, and return it with the year of its reference."""
        surface, *others = company
        step, own = jnp.diff(surface.years)[0], jnp.where(used, observed_expectancy(surface), 0)
        partner = jnp.array(jnp.nan)
        for other in others:
            partner = jnp.where(other.has_data, observed_expectancy(other), jnp.nan)
        half_gap = level.half_gap(own, partner, used)
        experience, year = _own_experience(own - half_gap, used, step, surface), jnp.array(jnp.nan)
        # These spreads are the errors of back-tests already, and need no factor.
        experience = experience._replace(spreads=experience.spreads / WIDENING)
        if self.reference is not None and not surface.cohort:
            known = surface.years[last_true(used)] + step - 1
            theirs = self.reference.experience(known, surface.ages, surface.male_share)
            is_known = known >= self.reference.years[0]
            experience = Experience(
                *(jnp.where(is_known, *pair) for pair in zip(theirs, experience, strict=True))
            )
            year = jnp.where(is_known, jnp.minimum(known, self.reference.years[-1]), year)
            # A sex that is forecast alone takes the gap that is usual at its level.
            usual = experience._replace(levels=theirs.levels + theirs.half_gaps).at(
                interpolated(own, used), experience.half_gaps
            )
            half_gap = jnp.where((used & ~jnp.isnan(partner)).any(), half_gap, usual)
        # Chance averages out within several years. Where the ages end early it lies in the last
        # rate alone, and undoing it would move all the others.
        has_chance = (step == 1) & (not ends_too_early(surface.ages))
        past = Past(own, half_gap, used, has_chance, step)
        return Course.learnt(past, experience, self.sharing, ~jnp.isnan(year)), year

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        parameters, used, surface, company = history
        assert surface is not None
        used &= ~jnp.isnan(parameters["life_expectancy"])
        course, year = self._course(company or [surface], used)
        profile, curves = Profile(surface.ages), jnp.where(used, parameters["_curve"], 0)
        experience, step = course.experience, course.step
        usual = profile.smoothed(experience.at(course.belief.level, experience.declines))
        own = parameters["_decline"] / step
        decline = own + jnp.where(jnp.isnan(year), 0, self.sharing) * (usual - own)
        central, gap = course.central(horizon.steps), None
        if self.regions and company:
            gaps = observed_expectancy(surface) - observed_expectancy(company[0])
            gap = Gap.learnt(gaps, used, step)
            central += gap.value
        steering = Steering.towards(
            central,
            curves[:, last_true(used)],
            pattern_falls(profile, decline, step * jnp.arange(1, horizon.steps + 1)),
            profile.deviation_root(curves, used, parameters["_decline"], step),
            surface,
            horizon,
        )
        wants_reference = jnp.array(self.reference is not None and not surface.cohort)
        surprises = jnp.roll(course.surprises, jnp.argmax(used[::-1]))
        surprises /= jnp.sqrt(surprises @ surprises + 1e-100)
        state = _State(course, steering, year, wants_reference, gap, surprises)
        return Learnt(state, flag(used.sum() < 4, Status.TOO_FEW_DATA))

    def simulate(
        self, history: History, horizon: Horizon, state: _State, noise: Noise, fixed: Parameters
    ) -> Parameters:
        assert history.surface is not None
        shocks, deviates = jnp.moveaxis(noise.shocks, 0, -1), noise.coefficients.T
        targets = state.course.paths(shocks[:, :_LEVEL_SHOCKS], deviates[-_LEVEL_DEVIATES:])
        if state.gap is not None:
            targets += state.gap.paths(shocks[:, -1])
        drifts = deviates[:-_LEVEL_DEVIATES]
        strays = drifts, jnp.cumsum(shocks[:, _LEVEL_SHOCKS:][:, : len(drifts)], axis=0)
        curves = state.steering.curves_for(targets, *strays, history.surface, horizon)
        return {"life_expectancy": targets, "_curve": curves}

    def describe(self, state: _State) -> str:
        year = float(state.reference_year)
        return "own trend, no reference" if np.isnan(year) else f"reference as of {year:.0f}"

    def doubt(self, state: _State) -> str:
        if np.isnan(state.reference_year):
            text = "The reference begins after the jump-off, so the forecast has its own trend."
            return text if state.wants_reference else ""
        levels, own = state.course.experience.levels, state.course.belief.level
        distance = max(own - levels[-1], levels[0] - own)
        if distance > _FURTHEST_LEVEL * state.course.experience.units.max():
            return f"Life expectancy lies {distance:.0f} years beyond the reference's levels."
        return ""


def _own_experience(means: Array, used: Array, step: Array, surface: Surface) -> Experience:
    """Build an `Experience` in which a series' own mean gain and errors hold at every level.

    Every level is the series' last one, so the gain slows from there.
    """
    last, trend = last_true(used), level.own_trend(means, used)
    spread = level.error_scale(means, used, trend) / jnp.sqrt(step)
    values = means[last], trend[last] / step, spread, 1.0, 0.0
    by_level = [jnp.full(LEVELS, value) for value in values]
    return Experience._make([*by_level, jnp.zeros((len(surface.ages), LEVELS))])
