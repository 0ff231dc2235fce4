"""The functional model of Hyndman and Ullah (2007)."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import Model, with_published
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, require_choice, require_count
from jaxmort.models.lee_carter.bilinear import mean_over
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.models.smoothing.p_spline import PSpline
from jaxmort.numerics.linalg.principal_axes import principal_axes
from jaxmort.numerics.status import usable
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.settling import Settling

# The smoothed rates must rise from this age in years on, which keeps noise from bending old age.
_RISING_FROM = 65
# A year is an outlier if its squared error exceeds the median s by this many times `sqrt(s)`
# (Hyndman and Ullah 2007).
_OUTLIER_MARGIN = 3


class HyndmanUllah(Model):
    """Principal components of the smoothed log rates (Hyndman and Ullah 2007). The published
    forecast of each score is by ARIMA.

    `rank` counts the components. `variant="robust"` leaves outlying years out of the mean and the
    components; `"weighted"` discounts each year by a further `decay` (Shang, Booth and Hyndman
    2011).
    """

    name: ClassVar[str] = "hyndman-ullah"
    takes_open_cohorts: ClassVar[bool] = False
    shares: ClassVar[tuple[str, ...]] = ("decay",)
    rank: int = eqx.field(default=6, static=True)
    variant: str = eqx.field(default="plain", static=True)
    decay: Any = eqx.field(default=0.1, converter=tuning)

    def __check_init__(self) -> None:
        require_count("rank", self.rank, 1, limits.AGE)
        require_choice("variant", self.variant, ("plain", "robust", "weighted"))
        if not isinstance(self.decay, Array) and self.decay >= 1:
            raise JaxmortError(f"decay must lie between 0 and 1, not {self.decay}.")

    @property
    def least_years(self) -> int:
        return self.rank + 2

    def _names(self, stem: str) -> list[str]:
        return [f"{stem}_{index + 1}" for index in range(self.rank)]

    def axes(self) -> dict[str, Axes]:
        return {
            **dict.fromkeys(["alpha", *self._names("beta")], ("age",)),
            **dict.fromkeys([*self._names("kappa"), "_smoothing"], ("year",)),
            "_coefficient": ("basis", "year"),
        }

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages, max(5, self.rank + 1))

    def solve(self, surface: Surface, start: Parameters | None, offset: ArrayLike = 0.0) -> Solved:
        """Smooth each year, and find the components of the smooth log rates minus `offset`."""
        smoother = PSpline(
            segments=max(len(surface.ages) // 3, self.rank), increasing_from=_RISING_FROM
        )
        if start is not None:
            start = {
                "coefficient": start["_coefficient"],
                "smoothing": start["_smoothing"] + (start["_smoothing"] == 0),
            }
        smooth = smoother.solve(surface, start)
        used = surface.has_data
        curves = jnp.where(
            used & usable(smooth.status),
            smoother.log_rates(smooth.parameters, surface.ages) - offset,
            0,
        )
        weights = 1.0 * used
        if self.variant == "weighted":
            weights *= (1 - self.decay) ** jnp.maximum(
                jnp.max(jnp.where(used, surface.years, 0)) - surface.years, 0
            )
        elif self.variant == "robust":
            weights *= self._typical(jax.lax.stop_gradient(curves), used)
        alpha = mean_over(curves, weights)
        centred = (curves - alpha[:, None]) * used
        betas = principal_axes(centred * weights, self.rank)
        parameters = {
            "alpha": alpha,
            **dict(zip(self._names("beta"), betas.T, strict=True)),
            **dict(zip(self._names("kappa"), betas.T @ centred, strict=True)),
            **{f"_{name}": value for name, value in smooth.parameters.items()},
        }
        ed = len(surface.ages) + self.rank * (len(surface.ages) + used.sum() - 2.0)
        return Solved(parameters, jnp.max(smooth.status * used), smooth.iterations.max(), ed)

    def _typical(self, curves: Array, used: Array) -> Array:
        """Mark the years that robust (spherical) components about the spatial median fit well."""

        def closeness(centre: Array) -> Array:
            return used / jnp.sqrt(((curves - centre[:, None]) ** 2).sum(axis=0) + 1e-12)

        median = jax.lax.fori_loop(
            0, 50, lambda _, centre: mean_over(curves, closeness(centre)), mean_over(curves, used)
        )
        centred = curves - median[:, None]
        betas = principal_axes(centred * closeness(median), self.rank)
        errors = ((centred - betas @ (betas.T @ centred)) ** 2).sum(axis=0)
        usual = jnp.nanmedian(jnp.where(used, errors, jnp.nan))
        return errors <= usual + _OUTLIER_MARGIN * jnp.sqrt(usual)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        pairs = zip(self._names("beta"), self._names("kappa"), strict=True)
        return sum(
            (parameters[b][:, None] * parameters[k] for b, k in pairs), parameters["alpha"][:, None]
        )

    def trends(self) -> list[Trend]:
        """Let the first score trend, and the others settle.

        ARIMA takes the minor scores for noise, and drops them in the first year. That year's rates
        then leap away from the last observed ones.
        """
        first, *minor = self._names("kappa")
        return [Trend((first,), RandomWalk()), *[Trend(tuple(minor), Settling())] * bool(minor)]

    @property
    def contract(self) -> Contract:
        return with_published(
            super().contract, lambda: [Trend(tuple(self._names("kappa")), ARIMA())]
        )
