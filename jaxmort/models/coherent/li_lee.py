"""The augmented common factor model."""

from dataclasses import replace
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Joint
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.pooling import Pooling
from jaxmort.core.surface import Surface
from jaxmort.errors import require_choice
from jaxmort.models.coherent.joint_model import JointModel
from jaxmort.models.lee_carter.bilinear import bilinear_log_rates, free_parameters, mean_over
from jaxmort.models.lee_carter.classic import ADJUSTMENTS, LeeCarter
from jaxmort.models.lee_carter.poisson import PoissonLeeCarter
from jaxmort.models.thin_data import overall_rates
from jaxmort.numerics.linalg.principal_axes import principal_axes
from jaxmort.timeseries.autoregression import Autoregression

# In a cell with fewer expected deaths than this, a deviation is drawn towards zero.
_FEW_DEATHS = 5.0
_OWN = ("alpha", "beta", "kappa")


class LiLee(JointModel):
    """The Li-Lee model, `log m = alpha + beta_common kappa_common + beta kappa`: Lee-Carter for the
    pooled series, and a deviation for each that settles (Li and Lee 2005).

    `across` is what differs within a group: `sex`, `population` or `all`. `method` is `poisson`
    or `svd`; the latter re-estimates the common kappa by `adjust`, as `lee-carter` does. A series'
    own beta may change sign, so it is its absolute values that sum to 1.
    """

    name: ClassVar[str] = "li-lee"
    method: str = eqx.field(default="poisson", static=True)
    adjust: str = eqx.field(default="none", static=True)

    def __check_init__(self) -> None:
        require_choice("method", self.method, ("poisson", "svd"))
        require_choice("adjustment", self.adjust, ADJUSTMENTS if self.method == "svd" else ["none"])

    @property
    def joint(self) -> Joint:
        common = PoissonLeeCarter() if self.method == "poisson" else LeeCarter(self.adjust, "half")
        return Joint(common, Pooling(), {"beta_common": "beta", "kappa_common": "kappa"})

    def axes(self) -> dict[str, Axes]:
        by_age = dict.fromkeys(("alpha", "beta_common", "beta"), ("age",))
        return {**by_age, **dict.fromkeys(("kappa_common", "kappa"), ("year",))}

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        shared, used = self.shared(start), surface.has_data
        trend = shared["beta_common"][:, None] * shared["kappa_common"]
        if self.method == "svd":
            mean = mean_over(surface.log_rates, used)
            centred = (surface.log_rates - mean[:, None] - trend) * used
            beta = principal_axes(centred, 1)[:, 0]
            own = {"alpha": mean, "beta": beta, "kappa": beta @ centred}
            found = Solved(own, jnp.array(0), jnp.array(0), free_parameters(surface.ages, used))
        else:
            earlier = {name: start[name] for name in _OWN} if start and "kappa" in start else None
            found = PoissonLeeCarter().solve(_beyond(surface, trend), earlier)
        own = found.parameters
        scale = jnp.abs(own["beta"]).sum()
        own = own | {"beta": own["beta"] / scale, "kappa": own["kappa"] * scale}
        return found._replace(parameters=shared | own)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        common = parameters["beta_common"][:, None] * parameters["kappa_common"]
        return common + bilinear_log_rates(parameters)

    def trends(self) -> list[Trend]:
        return [*self.common_trends(), Trend(("kappa",), Autoregression())]


def _beyond(surface: Surface, trend: Array) -> Surface:
    """Return the data with the common trend as an offset in the exposures.

    Cells with few expected deaths get up to one more death on that trend, or the deviation could
    chase a pattern of zeros without end.
    """
    deaths, exposures = surface.deaths, surface.exposures * jnp.exp(trend)
    rates = overall_rates(deaths, exposures)[:, None]
    extra = surface.has_data * jnp.maximum(1 - rates * exposures / _FEW_DEATHS, 0)
    return replace(surface, raw_deaths=deaths + extra, raw_exposures=exposures + extra / rates)
