"""STAD for several series, with one standard."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Joint, Warp
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import ModelError, Trend
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.pooling import Pooling
from jaxmort.core.surface import Surface
from jaxmort.models.coherent.joint_model import JointModel
from jaxmort.models.stad.period import SLOPE_RANGE, STAD, Warped
from jaxmort.models.stad.steadiness import HINTS, leap_status
from jaxmort.models.stad.warping import fit_warp
from jaxmort.numerics.poisson import fisher_scoring
from jaxmort.numerics.status import Status, worst
from jaxmort.timeseries.autoregression import Autoregression

_WARP = ("s", "b_lower", "b_upper")
_OWN = ("s_deviation", "log_b_lower_ratio", "log_b_upper_ratio")
_COMMON_SLOPES = ("b_lower_common", "b_upper_common")
# These bound a series' deviation from its group's warp: 30 years in the shift, and 2 in the log of
# each slope. They keep a fit to thin data from running off.
_REACH = np.array([30.0, 2.0, 2.0])


class CoherentSTAD(JointModel):
    """A coherent STAD model, in which `stad` for the pooled series gives the standard and a common
    warp. Each series adds `s_deviation` to the shift and multiplies the slopes, by amounts that
    revert to their mean in a forecast.

    `across` is what differs within a group: `sex`, `population` or `all`. Basellini (2020)
    proposes the idea; this form of it is jaxmort's own. `steady` is that of `stad`.
    """

    name: ClassVar[str] = "coherent-stad"
    forecast_error: ClassVar[ModelError] = Warped.forecast_error
    advice: ClassVar[Mapping[Status, str]] = STAD.advice
    steady: bool = eqx.field(default=True, static=True, kw_only=True)

    @property
    def contract(self) -> Contract:
        usual = super().contract.with_estimator(hints=HINTS, refits_lean=True)
        return usual.with_rates(warped=lambda *given: self._warped(*given))

    def _warped(self, parameters: Parameters, ages: Ages) -> Warp:
        return STAD().warped(parameters | self._warp(parameters), ages)

    @property
    def joint(self) -> Joint:
        standard = {name: name for name in ("standard", "standard_mode", "_standard")}
        return Joint(
            STAD(steady=self.steady),
            Pooling(),
            {f"{name}_common": name for name in _WARP} | standard,
        )

    def axes(self) -> dict[str, Axes]:
        common = STAD().axes()
        shared = {name: common[source] for name, source in self.joint.shared.items()}
        return shared | dict.fromkeys(_OWN, ("year",))

    def _warp(self, parameters: Parameters) -> Parameters:
        """Combine the common warp and a series' deviations into the parameters of `stad`."""
        slopes = {
            name: jnp.clip(
                parameters[f"{name}_common"] * jnp.exp(parameters[f"log_{name}_ratio"]),
                *SLOPE_RANGE,
            )
            for name in _WARP[1:]
        }
        standard = {name: parameters[name] for name in ("standard_mode", "_standard")}
        return standard | slopes | {"s": parameters["s_common"] + parameters["s_deviation"]}

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        shared, ages = self.shared(start), surface.ages
        used = surface.has_data & (shared["b_lower_common"] > 0)
        yearly = {name: shared[name] for name in shared if name.endswith("_common")}

        def one_year(common: Parameters, deaths: Array, exposures: Array, wanted: Array) -> Any:
            def log_rates(point: Array) -> Array:
                own = dict(zip(_OWN, point, strict=True))
                return STAD().year_log_rates(self._warp(shared | common | own), ages)

            scoring = fisher_scoring(log_rates, deaths, exposures)
            found = fit_warp(scoring, deaths, jnp.zeros(3), (-_REACH, _REACH), ~wanted)
            return found.point, found.status * wanted, found.steps

        points, status, steps = jax.vmap(one_year, -1, -1)(
            yearly, surface.deaths, surface.exposures, used
        )
        parameters = shared | dict(zip(_OWN, points, strict=True))
        shifts, log_rates = self._warp(parameters)["s"], self.log_rates(parameters, ages)
        status = worst(status, leap_status(shifts, log_rates, surface, used))
        return Solved(parameters, status, steps.max(), 3.0 * used.sum(), fitted_years=used)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.extrapolated(parameters, ages, ages)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return STAD().extrapolated(self._warp(parameters), fitted, wanted)

    def effects(self) -> dict[str, tuple[str, ...]]:
        names = ("shift", "compression_lower", "compression_upper")
        return {
            name: (f"{common}_common", own)
            for name, common, own in zip(names, _WARP, _OWN, strict=True)
        }

    def to_trend_scale(self, parameters: Parameters) -> Parameters:
        return parameters | {name: jnp.log(parameters[name]) for name in _COMMON_SLOPES}

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        return paths | {name: jnp.exp(paths[name]) for name in _COMMON_SLOPES if name in paths}

    def trends(self) -> list[Trend]:
        return [*self.common_trends(), Trend(_OWN, Autoregression(to_mean=True))]
