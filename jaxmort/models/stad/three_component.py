"""3C-STAD: a warped standard for each stage of life."""

from functools import partial
from itertools import compress
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Warp
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import with_published
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.demography.life_table import life_table
from jaxmort.demography.measures import ADULT_MODE_FROM
from jaxmort.models.life_stages import HUMP_PEAK, STAGES, Staged
from jaxmort.models.smoothing.sse import SSE
from jaxmort.models.stad.landmarks import whole_ages
from jaxmort.models.stad.period import SLOPE_RANGE
from jaxmort.models.stad.steadiness import HINTS, leap_status, steady_landmarks
from jaxmort.models.stad.warping import (
    StandardSpline,
    competing_scoring,
    fit_warp,
    over_person_years,
    warp,
)
from jaxmort.numerics.status import Status, flag, usable, worst
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.settling import Settling
from jaxmort.timeseries.var import VAR

_SLOPES = ("b_lower", "b_upper", "b_childhood", "b_early_adult")
# These are the bounds of `_SLOPES`. The lower ones of childhood and the hump are the authors'.
_BOUNDS = np.array([SLOPE_RANGE, SLOPE_RANGE, (0.1, 4.0), (0.25, 4.0)])
# This gives the position of the stage that each slope warps.
_OWNERS = np.array([2, 2, 0, 1])
# This log density is zero once exponentiated, without the NaN derivative of minus infinity.
_ABSENT = -1000.0
_NAMES = tuple(stage.name for stage in STAGES)


def _splines(ages: Ages) -> list[StandardSpline]:
    """Return the spline of each component's log density, from age 1 on."""
    whole = whole_ages(ages)[1:]
    return [StandardSpline(whole[whole <= stage.last_age], 3, 1e-5) for stage in STAGES]


class ThreeComponentSTAD(Staged):
    """The three-component STAD model, in which `sse` splits deaths into three stages of life, each
    a warped standard with its own mass (Basellini and Camarda 2020).

    Senescence has STAD's `s`, `b_lower` and `b_upper`; childhood is stretched from age 0; the
    hump is shifted and stretched. The smoothing options are those of `sse`, and `steady` is
    that of `stad`.
    """

    name: ClassVar[str] = "3c-stad"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    resampling: ClassVar[str] = "residual"
    age_smoothing: Any = eqx.field(default=SSE().age_smoothing, converter=tuning)
    time_smoothing: Any = eqx.field(default=SSE().time_smoothing, converter=tuning)
    steady: bool = eqx.field(default=True, static=True)

    def __check_init__(self) -> None:
        SSE(self.age_smoothing, self.time_smoothing)

    def axes(self) -> dict[str, Axes]:
        yearly = [
            "s",
            "s_early_adult",
            *_SLOPES,
            *(f"mass_{name}" for name in _NAMES),
            "mode_senescent",
            "mode_early_adult",
        ]
        return {
            **dict.fromkeys(yearly, ("year",)),
            **{f"standard_{name}": ("age",) for name in _NAMES},
            **dict.fromkeys(("standard_mode", "standard_mode_early_adult", "_infants"), ()),
            **{f"_{name}": ("basis",) for name in _NAMES},
            "_tensor": ("basis", "basis"),
            **({"steadied": ()} if self.steady else {}),
        }

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        surface = surface.without_lump
        split = SSE(self.age_smoothing, self.time_smoothing).solve(surface, start)
        found = self.solve_after_sse(surface, split.parameters, start)
        return found._replace(
            status=jnp.where(usable(split.status), found.status, split.status),
            iterations=split.iterations,
        )

    def solve_after_sse(
        self, surface: Surface, sse: Parameters, start: Parameters | None = None
    ) -> Solved:
        """Fit the standards and the warps to the components of an `sse` fit."""
        ages, used, splines = surface.ages, surface.has_data, _splines(surface.ages)
        whole = Ages.from_starts(whole_ages(ages))
        rates = jnp.where(used, SSE().rates_up_to(sse, ages, whole.last), 0.01)
        # The warps are turned back into rates with a(x) = 1/2, so the same rule applies here.
        lived = life_table(rates.sum(axis=0), whole, infant_rule="half").Lx
        deaths = rates * lived.at[-1].min(lived[-2])
        masses = deaths.sum(axis=1)
        log_densities = jnp.log(deaths / masses[:, None] + 1e-300)
        childhood, hump, old = (
            spline.fit(each[1 : len(spline.grid) + 1])[0]
            for spline, each in zip(splines, log_densities, strict=True)
        )

        def mean(values: Array) -> Array:
            return values @ used / jnp.maximum(used.sum(), 1)

        modes, found = jax.vmap(lambda own: splines[2].mode(own, ADULT_MODE_FROM), -1)(old)
        choice = {}
        if self.steady:
            grid = splines[2].grid
            modes, choice["steadied"] = steady_landmarks(
                modes, log_densities[2, 1 : len(grid) + 1], grid, surface.years, used & found, start
            )
        shifts = jnp.where(found, modes - modes[jnp.argmax(used & found)], 0)
        aligned = jax.vmap(
            lambda own, shift: splines[2].log_density(own, splines[2].grid + shift), -1, -1
        )(old, shifts)
        humps = jax.vmap(lambda own: splines[1].mode(own, HUMP_PEAK[0] / 2)[0], -1)(
            jnp.column_stack([hump, mean(hump)])
        )
        shared = {
            "_childhood": mean(childhood),
            "_infants": mean(log_densities[0, 0]),
            "_early_adult": mean(hump),
            "_senescent": splines[2].fit(mean(aligned))[0],
            "standard_mode": modes[jnp.argmax(used & found)],
            "standard_mode_early_adult": humps[-1],
        }
        given = {"s": shifts, "s_early_adult": humps[:-1] - humps[-1]}
        given |= {
            f"mass_{name}": mass / masses.sum(axis=0)
            for name, mass in zip(_NAMES, masses, strict=True)
        }

        def one_year(own: Parameters, rates: Array, exposures: Array, wanted: Array) -> Any:
            def cause(stage: int, point: Array) -> Array:
                slopes = dict(zip(compress(_SLOPES, np.equal(_OWNERS, stage)), point, strict=True))
                return self._log_deaths(stage, shared | own | slopes, ages)

            expected = rates[:, : len(ages)] * exposures
            causes = [partial(cause, stage) for stage in range(len(STAGES))]
            likelihood = competing_scoring(causes, _OWNERS, expected, exposures)
            return fit_warp(likelihood, expected, jnp.ones(4), tuple(_BOUNDS.T), ~wanted)

        slopes, _, status, steps = jax.vmap(one_year, -1, -1)(given, rates, surface.exposures, used)
        parameters = shared | self._with_modes(
            given | dict(zip(_SLOPES, slopes, strict=True)), shared
        )
        neutral = dict.fromkeys(given, jnp.zeros(())) | dict.fromkeys(
            [*_SLOPES, *(f"mass_{name}" for name in _NAMES)], jnp.ones(())
        )
        standards = self._deaths(shared | neutral, ages)
        parameters |= {
            f"standard_{name}": each[: len(ages)]
            for name, each in zip(_NAMES, standards, strict=True)
        }
        ed = 8.0 * used.sum() + 1 + sum(spline.knots.segments + 3 for spline in splines)
        status = worst(
            status * used,
            flag((used & ~found).any(), Status.NO_MODE),
            leap_status(shifts, self.log_rates(parameters, ages), surface, used),
        )
        return Solved(parameters | choice | {"_tensor": sse["_tensor"]}, status, steps.max(), ed)

    def _log_deaths(self, stage: int, values: Parameters, ages: Ages) -> Array:
        """Return the log of one component's life-table deaths in one year."""
        name, spline = _NAMES[stage], _splines(ages)[stage]
        if name == "childhood":
            at = values["b_childhood"] * spline.grid
        elif name == "early_adult":
            mode, slope = values["standard_mode_early_adult"], values["b_early_adult"]
            at = warp(spline.grid, mode, values["s_early_adult"], slope, slope)
        else:
            slopes = values["b_lower"], values["b_upper"]
            at = warp(spline.grid, values["standard_mode"], values["s"], *slopes)
        infants = values["_infants"] if name == "childhood" else _ABSENT
        row = jnp.append(infants, spline.log_density(values[f"_{name}"], at))
        row += jnp.log(values[f"mass_{name}"] / jnp.exp(row).sum())
        return jnp.pad(row, (0, len(whole_ages(ages)) - len(row)), constant_values=_ABSENT)

    def _deaths(self, values: Parameters, ages: Ages) -> Array:
        rows = [self._log_deaths(stage, values, ages) for stage in range(len(STAGES))]
        return jnp.exp(jnp.stack(rows))

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        def one_year(values: Parameters) -> Array:
            deaths = self._deaths(values, ages)
            return over_person_years(deaths, deaths.sum(axis=0), ages)

        return self.by_year(one_year, parameters)

    def _with_modes(self, yearly: Parameters, shared: Parameters) -> Parameters:
        return yearly | {
            "mode_senescent": shared["standard_mode"] + yearly["s"],
            "mode_early_adult": shared["standard_mode_early_adult"] + yearly["s_early_adult"],
        }

    def with_derived(self, parameters: Parameters) -> Parameters:
        return self._with_modes(parameters, parameters)

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "masses": tuple(f"mass_{name}" for name in _NAMES),
            "childhood": ("b_childhood",),
            "early_adult": ("s_early_adult", "b_early_adult"),
            "shift": ("s",),
            "compression_lower": ("b_lower",),
            "compression_upper": ("b_upper",),
        }

    @property
    def contract(self) -> Contract:
        # The fit is sensitive to rounding because its first stage, the SSE, is.
        usual = super().contract.with_estimator(sensitive_to_rounding=True, hints=HINTS)
        usual = usual.with_rates(warped=lambda *given: self._warped(*given))
        return with_published(usual, self._published_trends)

    def _warped(self, parameters: Parameters, ages: Ages) -> Warp:
        """Return the standard and the warp of senescence."""
        shape = (parameters[name] for name in ("standard_mode", "s", "b_lower", "b_upper"))
        return Warp(parameters["standard_senescent"], warp(ages.starts[:, None], *shape))

    def trends(self) -> list[Trend]:
        return [
            Trend(("s", "mass_childhood"), RandomWalk()),
            Trend(("mass_early_adult",), Settling("falling")),
            Trend((*_SLOPES, "s_early_adult"), Settling()),
        ]

    def _published_trends(self) -> list[Trend]:
        return [
            Trend(("s", "b_childhood"), ARIMA(d=1)),
            Trend(("b_lower", "b_upper"), VAR(trend=True)),
            Trend(("s_early_adult", "b_early_adult"), VAR()),
            Trend(("mass_childhood", "mass_early_adult"), VAR(trend=True)),
        ]

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        """Take the slopes as logarithms, and the masses as log ratios to the senescent one."""
        ratios = {
            f"mass_{name}": jnp.log(parameters[f"mass_{name}"] / parameters["mass_senescent"])
            for name in _NAMES[:2]
        }
        return parameters | ratios | {name: jnp.log(parameters[name]) for name in _SLOPES}

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        ratios = [paths[f"mass_{name}"] for name in _NAMES[:2]]
        masses = jax.nn.softmax(jnp.stack([*ratios, 0 * ratios[0]]), axis=0)
        slopes = {
            name: jnp.clip(jnp.exp(paths[name]), *bounds)
            for name, bounds in zip(_SLOPES, _BOUNDS, strict=True)
        }
        named = {f"mass_{name}": mass for name, mass in zip(_NAMES, masses, strict=True)}
        # The hump stays a hump, however far its trend would carry it.
        peaks = (
            jnp.array([HUMP_PEAK[0] - 2, HUMP_PEAK[1] + 2])
            - parameters["standard_mode_early_adult"]
        )
        shift = {"s_early_adult": jnp.clip(paths["s_early_adult"], *peaks)}
        return self._with_modes(paths | slopes | named | shift, parameters)
