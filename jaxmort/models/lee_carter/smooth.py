"""Lee-Carter with smooth age patterns."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.lee_carter.bilinear import Bilinear, identified
from jaxmort.models.lee_carter.layers import Layer, Layers, layer_of, point_of
from jaxmort.models.lee_carter.poisson import rough_fit
from jaxmort.models.smoothing.age_spline import require_ages
from jaxmort.numerics.poisson import deviance
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Roughness
from jaxmort.numerics.splines.selection import CRITERIA, criterion_value, pattern_search


class SmoothLeeCarter(Bilinear):
    """Poisson Lee-Carter with second differences of alpha and beta penalised (Delwarde, Denuit
    and Eilers 2007; Basellini 2020, 6.2.1).

    `smoothing` is the pair of weights for alpha and beta, the latter scaled to a kappa of unit
    variance; if None, it is chosen by `criterion`. Age 0 is not smoothed.
    """

    name: ClassVar[str] = "smooth-lee-carter"
    smoothing: Any = eqx.field(default=None, converter=tuning)
    criterion: str = eqx.field(default="bic", static=True)

    def __check_init__(self) -> None:
        require_choice("criterion", self.criterion, CRITERIA)
        require_smoothing_pair(self.smoothing)

    @property
    def contract(self) -> Contract:
        return super().contract.with_estimator(maximises_likelihood=True)

    def axes(self) -> dict[str, Axes]:
        return super().axes() | {"smoothing_alpha": (), "smoothing_beta": ()}

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages)

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        first = rough_fit(surface) if start is None else start
        point = point_of([first])
        if self.smoothing is not None:
            smoothing = jnp.asarray(self.smoothing)
        elif start is not None:
            smoothing = jnp.stack([start["smoothing_alpha"], start["smoothing_beta"]])
        else:
            smoothing, point = self._choose(*jax.lax.stop_gradient((surface, point)))
        layers = _layers(surface, smoothing)
        found = iwls.solve(layers.problem(), point, 1e-7, 500)
        parameters = identified(layer_of(found.point, 0), surface.has_data)
        parameters |= {"smoothing_alpha": smoothing[0], "smoothing_beta": smoothing[1]}
        ed = layers.effective_dimension(layers.standardised(found.point))
        return Solved(parameters, found.status, found.steps, ed)

    def _choose(self, surface: Surface, point: Parameters) -> tuple[Array, Parameters]:
        def score(logs: Array, start: Parameters) -> tuple[Array, Parameters]:
            layers = _layers(surface, 10**logs)
            point = iwls.iterate(layers.problem(), start, 0.1, 50).point
            misfit = deviance(surface.deaths, surface.exposures, jnp.log(layers.total_rates(point)))
            ed = layers.effective_dimension(point)
            return criterion_value(self.criterion, misfit, ed, surface.exposures), point

        logs, point = pattern_search(score, jnp.array([4.0, 5.0]), point, (0.0, 9.0))
        return 10**logs, point


def require_smoothing_pair(smoothing: Any) -> None:
    if smoothing is not None and len(smoothing) != 2:
        raise JaxmortError("smoothing is a pair: for alpha, then for beta.")


def _layers(surface: Surface, smoothing: Array) -> Layers:
    roughness = Roughness.of(len(surface.ages), infant=surface.ages.has_infants)
    layer = Layer(len(surface.ages), roughness, roughness, smoothing[0], smoothing[1])
    return Layers.of([layer], surface)
