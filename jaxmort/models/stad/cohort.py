"""C-STAD: completing the lives of birth cohorts."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import History, Trend, last_true
from jaxmort.core.model import trend_forecaster
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.models.smoothing.age_spline import AgeSpline
from jaxmort.models.smoothing.p_spline_2d import PSpline2D
from jaxmort.models.stad.completion import Completion
from jaxmort.models.stad.landmarks import (
    Hazards,
    fine_grid,
    oldest_observed,
    smooth_years,
    whole_ages,
)
from jaxmort.models.stad.lower_warp import LOWER, bernstein, fit_cohort, ramp
from jaxmort.models.stad.period import Warped
from jaxmort.models.stad.steadiness import COHORT_HINTS, cohort_leap_status
from jaxmort.models.stad.warping import StandardSpline
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.status import Status, flag, usable, worst
from jaxmort.timeseries.var import VAR

# A cohort is in group 2 once it is observed this many years of age past its mode, as in the paper.
_AGES_PAST_MODE = 2
# A fit needs this many settled cohorts, to guard against a VAR and a prior made of too few.
_LEAST_COHORTS = 10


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
        return replace(usual, forecaster=partial(trend_forecaster, self, Completion))

    @property
    def least_years(self) -> int:
        return _LEAST_COHORTS

    def axes(self) -> dict[str, Axes]:
        return {
            **dict.fromkeys(("s", *LOWER, "b_upper", "mode", "group", "_smoothing"), ("year",)),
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
            first = jnp.where(settled, jnp.vstack([bernstein(start, ages), start["b_upper"]]), 1)

        def one(deaths: Array, exposures: Array, shift: Array, first: Array, wanted: Array) -> Any:
            return fit_cohort(self, shared | {"s": shift}, ages, deaths, exposures, first, ~wanted)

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
        weights = used * ramp(oldest + 0.5 - age) * ramp(age - ages.first + 1)
        total = weights.sum(axis=1)
        mean = (weights * hazards.aligned(shifts)).sum(axis=1) / (total + 1e-9)
        return self.spline(ages).fit(mean, total / (total + 0.5))

    def _complete_young(
        self, parameters: Parameters, surface: Surface, young: Array
    ) -> tuple[Parameters, Array]:
        """Complete the cohorts of group 3 along the VAR's central path."""
        steps, settled = min(len(surface.ages), young.size), self.settled(parameters)
        history = History(parameters, settled, surface)
        paths, status = self.contract.forecaster().central(history, steps)
        ahead = jnp.clip(jnp.arange(young.size) - (last_true(settled) + 1), 0, steps - 1)
        names = ("s", *LOWER, "b_upper")
        return {
            name: jnp.where(young, paths[name][ahead, 0], parameters[name]) for name in names
        }, status * young.any()

    def settled(self, parameters: Parameters) -> Array:
        return parameters["group"] < 3

    def trends(self) -> list[Trend]:
        return [Trend(("s", "b_upper"), VAR(differences=1))]
