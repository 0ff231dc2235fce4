"""The product-ratio method."""

from typing import ClassVar

import equinox as eqx
from jaxtyping import Array

from jaxmort import limits
from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Joint
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import with_published
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.pooling import Pooling
from jaxmort.core.surface import Surface
from jaxmort.errors import require_count
from jaxmort.models.coherent.joint_model import JointModel
from jaxmort.models.lee_carter.hyndman_ullah import HyndmanUllah
from jaxmort.timeseries.arima import ARIMA
from jaxmort.timeseries.autoregression import Autoregression


class ProductRatio(JointModel):
    """The product-ratio model: `hyndman-ullah` for the geometric mean of a group's rates, and
    principal components with stationary scores for each series' ratio to it (Hyndman, Booth and
    Yasmeen 2013).

    `across` is what differs within a group: `sex`, `population` or `all`. `rank` counts the
    components of both parts. The ratio's scores follow an AR(1), where the paper has an ARFIMA.
    """

    name: ClassVar[str] = "product-ratio"
    rank: int = eqx.field(default=6, static=True)

    def __check_init__(self) -> None:
        require_count("rank", self.rank, 1, limits.AGE)

    @property
    def _functional(self) -> HyndmanUllah:
        return HyndmanUllah(self.rank)

    @property
    def joint(self) -> Joint:
        names = [name for name in self._functional.axes() if name[0] != "_"]
        return Joint(
            self._functional, Pooling(geometric=True), {f"{name}_common": name for name in names}
        )

    @property
    def least_years(self) -> int:
        return max(self.rank + 2, 5)

    def axes(self) -> dict[str, Axes]:
        own = self._functional.axes()
        return {name: own[source] for name, source in self.joint.shared.items()} | own

    def _product(self, parameters: Parameters, ages: Ages) -> Array:
        common = {source: parameters[name] for name, source in self.joint.shared.items()}
        return self._functional.log_rates(common, ages)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        shared, earlier = self.shared(start), start if start and "alpha" in start else None
        found = self._functional.solve(surface, earlier, self._product(shared, surface.ages))
        return found._replace(parameters=shared | found.parameters)

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self._product(parameters, ages) + self._functional.log_rates(parameters, ages)

    def trends(self) -> list[Trend]:
        scores = tuple(name for trend in self._functional.trends() for name in trend.names)
        return [*self.common_trends(), Trend(scores, Autoregression(to_mean=True))]

    @property
    def contract(self) -> Contract:
        return with_published(super().contract, self._published_trends)

    def _published_trends(self) -> list[Trend]:
        """List the paper's processes, whose ARIMA models may take a second difference.

        That lets a minor component run on, which makes forecasts implausible more often.
        """
        *product, ratio = self.trends()
        return [
            Trend(tuple(name for each in product for name in each.names), ARIMA(max_d=2)),
            ratio,
        ]
