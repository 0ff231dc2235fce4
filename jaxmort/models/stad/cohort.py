"""C-STAD: completing the lives of birth cohorts."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import History, Horizon, NoiseShape, Trend, last_true
from jaxmort.core.model import trend_forecaster
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.core.trends import TrendForecaster
from jaxmort.errors import JaxmortError
from jaxmort.models.smoothing.age_spline import AgeSpline
from jaxmort.models.smoothing.p_spline_2d import PSpline2D
from jaxmort.models.stad.landmarks import (
    Hazards,
    fine_grid,
    oldest_observed,
    smooth_years,
    whole_ages,
)
from jaxmort.models.stad.period import SLOPE_RANGE, Warped
from jaxmort.models.stad.steadiness import COHORT_HINTS, cohort_leap_status
from jaxmort.models.stad.warping import StandardSpline, fit_warp
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.poisson import fisher_scoring
from jaxmort.numerics.status import Status, flag, usable, worst
from jaxmort.timeseries.joint import Noise
from jaxmort.timeseries.var import VAR

# A cohort is in group 2 once it is observed this many years of age past its mode, as in the paper.
_AGES_PAST_MODE = 2
# The prior of a young cohort's lower warp is centred on this many of the last settled cohorts.
_RECENT_COHORTS = 10
# A fit needs this many settled cohorts, to guard against a VAR and a prior made of too few.
_LEAST_COHORTS = 10
# A cohort's youth rises from 0 to 1 between these shares of unseen ages below its mode. With it
# rise the share of its departure from the usual lower warp that it inherits from the cohort before,
# and the model's error in a log rate. All were chosen on the back-tests in docs/stad.md.
_UNSEEN, _PERSISTENCE, _MISFIT = (0.1, 0.4), (0.9, 0.99), 0.1
# The prior is this many times as wide as the settled cohorts' spread. Young cohorts lie beyond the
# range of the old, and a narrower prior misfits their observed ages.
_PRIOR_WIDTH = 2
_LOWER = ("b_lower", "c_lower", "d_lower")
# Below the mode the warp's slope is a quadratic. It is searched through its three Bernstein
# coefficients, which all have the size of a slope; keeping them positive keeps the warp rising.
_BOUNDS = (np.array([SLOPE_RANGE[0], 0.01, 0.01]), np.full(3, SLOPE_RANGE[1]))


class _Prior(NamedTuple):
    mean: Array
    root: Array


class CSTAD(Warped):
    """STAD by birth cohort, with a cubic warp below the mode, which completes the cohorts that
    are still alive (Basellini, Kjaergaard and Camarda 2020).

    `group` is 1 for an extinct cohort, 2 for one observed two ages past its mode, and 3 for the
    rest, whose `s` and `b_upper` come from a VAR. `smoothing` is that of the surface from which
    the standard is taken, as in `p-spline-2d`. By default the lower warp of each cohort in group
    3 stays near that of the one before it. With `steady=False` each is fitted on its own.
    """

    name: ClassVar[str] = "c-stad"
    slopes: ClassVar[tuple[str, ...]] = ("b_upper",)
    completes_cohorts: ClassVar[bool] = True
    needs_regular_years: ClassVar[bool] = True
    resampling: ClassVar[str] = "residual"
    smoothing: Any = eqx.field(default=None, converter=tuning)
    steady: bool = eqx.field(default=True, static=True)

    def __check_init__(self) -> None:
        PSpline2D(smoothing=self.smoothing)  # This refuses anything but a pair.

    @property
    def contract(self) -> Contract:
        usual = super().contract.with_estimator(hints=COHORT_HINTS)
        return replace(usual, forecaster=partial(trend_forecaster, self, _Completion))

    @property
    def least_years(self) -> int:
        return _LEAST_COHORTS

    def axes(self) -> dict[str, Axes]:
        return {
            **dict.fromkeys(("s", *_LOWER, "b_upper", "mode", "group", "_smoothing"), ("year",)),
            "standard": ("age",),
            **dict.fromkeys(("standard_mode", "smoothing_age", "smoothing_time"), ()),
            "_standard": ("basis",),
            "_hazard": ("basis", "year"),
            "_tensor": ("basis", "basis"),
        }

    def check(self, ages: Ages) -> None:
        if ages.has_infants:
            raise JaxmortError(
                "c-stad describes adult deaths, and has no term for infants. Select the adult "
                "ages, as in select(ages=(40, None)) or --ages 40-."
            )
        super().check(ages)

    def check_time(self, cohort: bool, step: int) -> None:
        if not cohort:
            raise JaxmortError(
                "c-stad models birth cohorts, but these are period data. Read HMD's cohort files, "
                "or convert with data.to_cohorts() (--to-cohorts); for period data use stad."
            )

    def spline(self, ages: Ages) -> StandardSpline:
        return StandardSpline(fine_grid(ages), 4, 0.2)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        ages, oldest, single = surface.ages, oldest_observed(surface), surface.without_lump
        # A cohort that enters the data late has no distribution from the first age.
        entered = surface.has_data & ~surface.missing[0]
        extra = [(0, len(whole_ages(ages)) - len(ages)), (0, 0)]
        deaths, exposures = (
            jnp.pad(each * entered, extra) for each in (single.deaths, single.exposures)
        )
        wide = Surface(
            deaths,
            exposures,
            surface.years,
            surface.n_years,
            surface.male_share,
            Ages.from_starts(whole_ages(ages)),
        )
        sheet = PSpline2D(smoothing=self.smoothing).solve(wide, start)
        hazards = Hazards(
            sheet.parameters["coefficient"], AgeSpline(wide.ages).knots, fine_grid(ages)
        )
        guide = hazards.modes(jnp.array(jnp.inf))
        extinct = entered & ~surface.missing[-1]
        past_mode = entered & guide.found & (oldest >= jnp.floor(guide.ages) + _AGES_PAST_MODE)
        # One lucky cohort among the young ones does not extend the run.
        settled = past_mode & (
            jnp.cumsum(entered & ~past_mode & (jnp.cumsum(extinct) == extinct.sum())) == 0
        )
        mode = guide.ages[jnp.argmax(settled)]
        standard, ed = self._standard(
            hazards,
            jnp.where(guide.found, guide.ages - mode, 0),
            entered & guide.found,
            oldest,
            ages,
        )
        shared = {"_standard": standard, "standard_mode": mode}

        smooth, knots = smooth_years(surface, 5, (1.0, 4.0), start)
        own = Hazards(smooth.point.coefficients, knots, fine_grid(ages)).modes(oldest)
        shifts = jnp.where(
            settled, jnp.where(own.found & usable(smooth.status), own.ages, guide.ages) - mode, 0
        )
        first = jnp.ones((4, settled.size))
        if start:
            first = jnp.where(settled, jnp.vstack([_bernstein(start, ages), start["b_upper"]]), 1)

        def one(deaths: Array, exposures: Array, shift: Array, first: Array, wanted: Array) -> Any:
            return self._fit_cohort(shared | {"s": shift}, ages, deaths, exposures, first, ~wanted)

        yearly, status, steps = map_columns(
            one, surface.deaths, surface.exposures, shifts, first, settled
        )
        yearly["s"] = shifts
        group = jnp.where(settled, 2.0 - extinct, 3.0)
        parameters = yearly | shared | {"group": group}
        young = entered & (jnp.cumsum(settled) == settled.sum()) & ~settled
        completed, completion = self._complete_young(parameters, surface, young)
        parameters |= completed | {
            "mode": mode + completed["s"],
            "standard": self.standard_table(standard, ages),
            "_hazard": smooth.point.coefficients,
            "_smoothing": smooth.point.smoothing,
            **{
                name: sheet.parameters[name]
                for name in ("smoothing_age", "smoothing_time", "_tensor")
            },
        }
        status = worst(
            status * settled,
            sheet.status,
            completion,
            cohort_leap_status(self.log_rates(parameters, ages), surface, settled | young, oldest),
            flag(settled.sum() < _LEAST_COHORTS, Status.TOO_FEW_DATA),
        )
        status = jnp.where(settled.any(), status, Status.NO_MODE.value)
        ed += 5 * settled.sum() + 3 * young.sum()
        return Solved(parameters, status, steps.max(), ed, fitted_years=settled | young)

    def _standard(
        self, hazards: Hazards, shifts: Array, used: Array, oldest: Array, ages: Ages
    ) -> tuple[Array, Array]:
        """Fit the standard to the geometric mean of the aligned densities, over observed ages."""
        age = hazards.grid[:, None] + shifts
        # Ramps a year wide, not steps, keep the standard continuous in the data.
        weights = used * _ramp(oldest + 0.5 - age) * _ramp(age - ages.first + 1)
        total = weights.sum(axis=1)
        mean = (weights * hazards.aligned(shifts)).sum(axis=1) / (total + 1e-9)
        return self.spline(ages).fit(mean, total / (total + 0.5))

    def _fit_cohort(
        self,
        fixed: Parameters,
        ages: Ages,
        deaths: Array,
        exposures: Array,
        first: Array,
        skip: Array,
        prior: _Prior | None = None,
    ) -> tuple[Parameters, Array, Array]:
        """Fit one cohort's lower warp, and the upper one too unless it is among the `fixed`."""
        span = fixed["standard_mode"] + fixed["s"] - ages.first

        def named(point: Array) -> Parameters:
            lower = dict(
                zip(
                    _LOWER,
                    (
                        point[0],
                        (point[0] - point[1]) / span,
                        (point[0] - 2 * point[1] + point[2]) / (3 * span**2),
                    ),
                    strict=True,
                )
            )
            return lower if "b_upper" in fixed else lower | {"b_upper": point[3]}

        bounds = [
            np.append(side, end)[: first.size]
            for side, end in zip(_BOUNDS, SLOPE_RANGE, strict=True)
        ]
        found = fit_warp(
            fisher_scoring(
                lambda point: self.year_log_rates(fixed | named(point), ages), deaths, exposures
            ),
            deaths,
            first,
            (bounds[0], bounds[1]),
            skip,
            prior and (prior.mean, jnp.linalg.inv(prior.root @ prior.root.T)),
        )
        # That the warp must rise is part of the model, not a bound that a fit runs into.
        return named(found.point), found.status * ~usable(found.status) * ~skip, found.steps

    def _complete_young(
        self, parameters: Parameters, surface: Surface, young: Array
    ) -> tuple[Parameters, Array]:
        """Complete the cohorts of group 3 along the VAR's central path."""
        steps, settled = min(len(surface.ages), young.size), self.settled(parameters)
        history = History(parameters, settled, surface)
        paths, status = self.contract.forecaster().central(history, steps)
        ahead = jnp.clip(jnp.arange(young.size) - (last_true(settled) + 1), 0, steps - 1)
        names = ("s", *_LOWER, "b_upper")
        return {
            name: jnp.where(young, paths[name][ahead, 0], parameters[name]) for name in names
        }, status * young.any()

    def settled(self, parameters: Parameters) -> Array:
        return parameters["group"] < 3

    def trends(self) -> list[Trend]:
        return [Trend(("s", "b_upper"), VAR(differences=1))]

    def complete(
        self,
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
            self.settled(parameters)
            & surface.has_data
            & ~surface.missing[0]
            & (jnp.arange(surface.years.size) <= origin)
        )
        shapes = jnp.where(settled, _bernstein(parameters, ages), 0)
        recent = settled & (jnp.cumsum(settled[::-1])[::-1] <= _RECENT_COHORTS)
        centred = (shapes - (shapes.sum(axis=1) / jnp.maximum(settled.sum(), 1))[:, None]) * settled
        root = jnp.linalg.cholesky(
            centred @ centred.T / jnp.maximum(settled.sum() - 1, 1) + 1e-4 * jnp.eye(3)
        )
        means = (shapes @ recent / jnp.maximum(recent.sum(), 1))[:, None] + root @ deviates.T
        deaths = surface.deaths
        if "_tensor" in parameters and not self.steady:
            # After a refit, its fitted deaths carry the sampling error of its own resampled ones.
            deaths = surface.exposures * jnp.exp(self.log_rates(parameters, ages))
        shared = {name: parameters[name] for name in ("_standard", "standard_mode")}

        def one(column: Array, s: Array, b_upper: Array, mean: Array, before: Array) -> Any:
            own, exposures = (
                each.at[:, column].get(mode="fill", fill_value=0)
                for each in (deaths, surface.exposures)
            )
            s = jnp.maximum(s, ages.first + 1 - shared["standard_mode"])
            fixed, is_unseen = shared | {"s": s, "b_upper": b_upper}, ~(exposures > 0).any()
            unseen = 1 - (exposures > 0).sum() / (shared["standard_mode"] + s - ages.first)
            youth = self.steady * _ramp((unseen - _UNSEEN[0]) / np.ptp(_UNSEEN))
            persistence = self.steady * (_PERSISTENCE[0] + youth * np.ptp(_PERSISTENCE))
            centre = mean + persistence * (before - mean)
            prior = _Prior(centre, _PRIOR_WIDTH * jnp.sqrt(1 - persistence**2) * root)
            # However many deaths an age has, they tell no more than the model's error allows.
            weights = 1 / (1 + (youth * _MISFIT) ** 2 * own)
            own, exposures = weights * own, weights * exposures
            lower, status, _ = self._fit_cohort(
                fixed, ages, own, exposures, centre, is_unseen, prior
            )
            shape = jnp.where(usable(status), _bernstein(fixed | lower, ages), before)
            return shape, {
                name: jnp.where(usable(status), value, jnp.nan) for name, value in lower.items()
            }

        def next_cohort(before: Array, cohort: tuple[Array, Array, Array]) -> Any:
            step, s, b_upper = cohort
            first = (
                count * (step < wanted),
                (before[:, 0], dict.fromkeys(_LOWER, jnp.array(jnp.nan))),
            )
            return map_columns(
                partial(one, origin + 1 + step), s, b_upper, means, before, first=first
            )

        last = jnp.tile(shapes[:, last_true(settled), None], count)
        cohorts = jnp.arange(steps), paths["s"], paths["b_upper"]
        return paths | jax.lax.scan(next_cohort, last, cohorts)[1]


class _Completion(TrendForecaster):
    """A forecaster that fits each path to the data of the partly observed cohorts."""

    reads_data: ClassVar[bool] = True
    model: CSTAD

    def settled(self, parameters: Parameters) -> Array:
        return self.model.settled(parameters)

    def noise_shape(self, history: History, steps: int) -> NoiseShape:
        shocks, coefficients, *_ = super().noise_shape(history, steps)
        return NoiseShape(shocks, *[len(_LOWER) + coefficients] * 2)

    def simulate(
        self, history: History, horizon: Horizon, state: Any, noise: Noise, fixed: Parameters
    ) -> Parameters:
        deviates, others = jnp.split(noise.coefficients, [len(_LOWER)], axis=1)
        paths = super().simulate(history, horizon, state, Noise(noise.shocks, others), fixed)
        parameters, used, surface, *_ = self.known(history)
        assert surface is not None
        return self.model.complete(
            paths, parameters, surface, last_true(used), deviates, horizon.wanted
        )


def _bernstein(parameters: Parameters, ages: Ages) -> Array:
    """Convert the lower warp to the three Bernstein coefficients of its slope."""
    b, c, d = (parameters[name] for name in _LOWER)
    span = parameters["standard_mode"] + parameters["s"] - ages.first
    return jnp.stack([b, b - c * span, b - 2 * c * span + 3 * d * span**2])


def _ramp(x: Array) -> Array:
    """Rise smoothly from 0 at x = 0 to 1 at x = 1."""
    x = jnp.clip(x, 0, 1)
    return x * x * (3 - 2 * x)
