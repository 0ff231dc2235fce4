"""The ensemble's forecast: an age pattern of decline, steered to a course of life expectancy."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.core.forecaster import (
    USUAL_FADE,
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
from jaxmort.demography.whole_table import ends_too_early
from jaxmort.models.ensemble import level
from jaxmort.models.ensemble.course import Constants, Course, Past
from jaxmort.models.ensemble.profile import Profile
from jaxmort.models.ensemble.reference import LEVELS, Experience, Reference, is_world_shock
from jaxmort.models.ensemble.regions import Gap
from jaxmort.models.ensemble.steering import Steering, expectancy_of, pattern_falls
from jaxmort.numerics.gaps import interpolated
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.joint import Noise

# This many of a path's shocks (the first) and of its deviates (the last) drive its life expectancy.
_LEVEL_SHOCKS, _LEVEL_DEVIATES = 3, 5
# A series this many years of life expectancy outside the reference's levels draws a warning. The
# world's leaders lie up to 6 years beyond its highest level.
_FURTHEST_LEVEL = 12.0


class _State(NamedTuple):
    course: Course
    steering: Steering
    # This is the year of the reference, or NaN if there was none.
    reference_year: Array
    # If true, there should have been a reference. Cohort data never have one.
    wants_reference: Array
    # For a region, this is its distance from the nation whose course this is.
    gap: Gap | None


class ReferenceForecaster(Forecaster):
    """A forecaster that gives life expectancy a reference's gains, and steers the rates to it.

    Without a `reference`, or before its first year, the series' own past gives the gains.
    """

    reads_data: ClassVar[bool] = True
    finds_shocks: ClassVar[bool] = True
    follows_shocks: ClassVar[bool] = True
    mixes_past_years: ClassVar[bool] = True
    reference: Reference | None
    sharing: Array
    constants: Constants = Constants()

    def peers(
        self, parameters: Parameters, used: Array, sexes: Array, partners: Array
    ) -> tuple[Parameters, Parameters]:
        expectancy = jnp.where(used, parameters["life_expectancy"], jnp.nan)
        return {"partner": level.of_partners(expectancy, partners)}, {}

    def of_nation(self, own: Surface, other_sex: Surface | None) -> Parameters:
        nation = {"nation": _observed_expectancy(own)}
        if other_sex is None:
            return nation
        return nation | {"partner": _observed_expectancy(other_sex)}

    def surprises(self, state: _State) -> Surprises:
        """Return the past surprises, with the noise of trend, passing loss, pace and recovery."""
        ages = len(state.steering.response)
        return Surprises(state.course.surprises, (0, 2), (ages, ages + 3, ages + 4))

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        """Count the noise of life expectancy, and a shock and a drift for each coefficient.

        The last two deviates place the start.
        """
        ages = len(history.parameters["_decline"])
        return NoiseShape(
            _LEVEL_SHOCKS + ages + self.follows_nation,
            ages + _LEVEL_DEVIATES,
            ages + _LEVEL_DEVIATES - 2,
        )

    def course(self, history: History) -> tuple[Course, Array]:
        """Learn the course of life expectancy, and return it with the year of its reference."""
        parameters, used, surface, peers, shocks, fade = history
        assert surface is not None
        calm, step = used & ~jnp.isnan(parameters["life_expectancy"]), jnp.diff(surface.years)[0]
        heeds_world = self.heeds_world and shocks is not None and not surface.cohort
        shocks = jnp.zeros_like(calm) if shocks is None else shocks
        jump_off = last_true(calm | shocks)
        is_threatened = heeds_world & is_world_shock(surface.years)[jump_off] & (step == 1)
        nation = (peers or {}).get("nation")
        own = jnp.where(calm, parameters["life_expectancy"] if nation is None else nation, 0)
        expectancy = jnp.where(
            shocks, _observed_expectancy(surface) if nation is None else nation, own
        )
        partner = (peers or {}).get("partner", jnp.array(jnp.nan))
        half_gap = level.half_gap(own, partner, calm)
        experience, year = _own_experience(own - half_gap, calm, step, surface), jnp.array(jnp.nan)
        # These spreads are the errors of back-tests already, and need no factor.
        experience = experience._replace(spreads=experience.spreads / self.constants.widening)
        if self.reference is not None and not surface.cohort:
            known = surface.years[jump_off] + step - 1
            other = self.reference.experience(known, surface.ages, surface.male_share)
            is_known = known >= self.reference.years[0]
            experience = Experience(
                *(jnp.where(is_known, *pair) for pair in zip(other, experience, strict=True))
            )
            year = jnp.where(is_known, jnp.minimum(known, self.reference.years[-1]), year)
            # A sex that is forecast alone takes the gap that is usual at its level.
            usual = experience._replace(levels=other.levels + other.half_gaps).at(
                interpolated(own, calm), experience.half_gaps
            )
            half_gap = jnp.where((calm & ~jnp.isnan(partner)).any(), half_gap, usual)
        # Chance averages out within several years. Where the ages end early it lies in the last
        # rate alone, and undoing it would move all the others.
        has_chance = (step == 1) & (not ends_too_early(surface.ages))
        past = Past(expectancy, half_gap, calm, shocks, is_threatened, has_chance, step)
        fade, has_reference = USUAL_FADE if fade is None else fade, ~jnp.isnan(year)
        return Course.learnt(
            past, experience, self.sharing, has_reference, fade, self.constants
        ), year

    def learn(self, history: History, horizon: Horizon, like: Any) -> Learnt:
        (course, year), (parameters, used, surface, *_) = self.course(history), history
        assert surface is not None
        used &= ~jnp.isnan(parameters["life_expectancy"])
        profile, curves = Profile(surface.ages), jnp.where(used, parameters["_curve"], 0)
        experience, step = course.experience, course.step
        usual = experience.at(course.belief.trend.mean(), experience.declines)
        sharing = jnp.where(jnp.isnan(year), 0, self.sharing)
        decline = level.shared(parameters["_decline"] / step, profile.smoothed(usual), sharing)
        central, gap = course.central(horizon.steps), None
        if history.peers and "nation" in history.peers:
            gap = Gap.learnt(parameters["life_expectancy"] - history.peers["nation"], used, step)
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
        state = _State(course, steering, year, wants_reference, gap)
        return Learnt(state, flag(used.sum() < 4, Status.TOO_FEW_DATA))

    def simulate(
        self, history: History, horizon: Horizon, state: _State, noise: Noise, fixed: Parameters
    ) -> Parameters:
        assert history.surface is not None
        shocks, deviates = jnp.moveaxis(noise.shocks, 0, -1), noise.coefficients.T
        targets = state.course.paths(shocks[:, :_LEVEL_SHOCKS], deviates[-_LEVEL_DEVIATES:])
        if state.gap is not None:
            targets, shocks = targets + state.gap.paths(shocks[:, -1]), shocks[:, :-1]
        strays = deviates[:-_LEVEL_DEVIATES], jnp.cumsum(shocks[:, _LEVEL_SHOCKS:], axis=0)
        curves = state.steering.curves_for(targets, *strays, history.surface, horizon)
        return {"life_expectancy": targets, "_curve": curves}

    def describe(self, state: _State) -> str:
        year = float(state.reference_year)
        return "own trend, no reference" if np.isnan(year) else f"reference as of {year:.0f}"

    def doubt(self, state: _State) -> str:
        if np.isnan(state.reference_year):
            text = "The reference begins after the jump-off, so the forecast has its own trend."
            return text if state.wants_reference else ""
        levels, own = state.course.experience.levels, state.course.belief.trend.mean()
        distance = max(own - levels[-1], levels[0] - own)
        if distance > _FURTHEST_LEVEL * state.course.experience.units.max():
            return f"Life expectancy lies {distance:.0f} years beyond the reference's levels."
        return ""


def _observed_expectancy(surface: Surface) -> Array:
    return expectancy_of(surface, jnp.exp(surface.log_rates))


def _own_experience(means: Array, used: Array, step: Array, surface: Surface) -> Experience:
    """Build an `Experience` in which a series' own mean gain and errors hold at every level.

    Every level is the series' last one, so the gain slows from there.
    """
    last, trend = last_true(used), level.own_trend(means, used)
    spread = level.error_scale(means, used, trend) / jnp.sqrt(step)
    values = means[last], trend[last] / step, spread, 1.0, 0.0
    by_level = [jnp.full(LEVELS, value) for value in values]
    return Experience._make([*by_level, jnp.zeros((len(surface.ages), LEVELS))])
