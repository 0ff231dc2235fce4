"""3C-sLC: a smooth Lee-Carter surface for each stage of life."""

from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import with_published
from jaxmort.core.options import tuning
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.models.lee_carter.bilinear import bilinear_log_rates, first_component
from jaxmort.models.lee_carter.layers import Layer, Layers, layer_of, point_of
from jaxmort.models.lee_carter.smooth import require_smoothing_pair
from jaxmort.models.life_stages import (
    CHILDHOOD,
    EARLY_ADULT,
    HUMP_PEAK,
    SENESCENT,
    Stage,
    Staged,
    rough_stages,
    stacked_rates,
)
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Roughness, Shape, differences
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.settling import Settling

# Childhood and the hump end early here. Free to reach old age, they would be spent on cohort
# effects.
_STAGES = (CHILDHOOD._replace(last_age=35), EARLY_ADULT._replace(last_age=60), SENESCENT)
_TERMS = ("alpha", "beta", "kappa")
# The default smoothing of the alphas and of the betas, per death in the data. Growing with the
# deaths gives all populations a similar effective dimension.
_SMOOTHING_A_DEATH = np.array([6e-4, 6e-4])
# A smaller population is smoothed and constrained as if it had this many deaths.
_LEAST_DEATHS = 1e6
# This weak ridge on alpha keeps a faint component from running off to minus infinity.
_ALPHA_RIDGE = 1e-3
# This weight on the squared shortfall of a beta's shape is heavy enough to act as a constraint.
_BETA_SHAPE_WEIGHT = 1e6
# The hump's beta is largest by this age in years, or the hump would come to model middle age.
_HUMP_CHANGES_MOST_BY = 25
# These tolerances are gains in deviance. A refit ends within about a hundredth of a standard error
# of its maximum, while a loss built on a fit must be smooth to more digits than a table shows.
_FIT_TOLERANCE, _REFIT_TOLERANCE = 1e-13, 1e-2
# These least slopes of alpha, in log rate per year of age, keep one component from mimicking
# another.
_LEAST_SLOPES = {"childhood": 0.1, "early_adult": 0.1, "senescent": 0.06}
# Below this age senescence is hidden under the other two components. Its second differences are
# multiplied by the stiffness there, so that it runs nearly straight.
_HIDDEN_BELOW, _HIDDEN_STIFFNESS = 35, 10.0
# This weight against a negative senescent beta at those ages is light, so that it yields where
# young adults' mortality does run against that of the old.
_HIDDEN_SIGN_WEIGHT = 30.0


class ThreeComponentLeeCarter(Staged):
    """The three-component smooth Lee-Carter model, whose rates are the sum of surfaces for
    childhood, early adulthood and senescence, fitted together (Basellini 2020, ch. 6).

    `smoothing` is the pair of weights for the alphas and the betas; by default each is in
    proportion to the deaths. `early_adult=False` drops the hump. Each kappa has mean 0 and
    variance 1, and falls as its component does.
    """

    name: ClassVar[str] = "3c-slc"
    resampling: ClassVar[str] = "residual"
    takes_open_cohorts: ClassVar[bool] = False
    smoothing: Any = eqx.field(default=None, converter=tuning)
    early_adult: bool = eqx.field(default=True, static=True)

    def __check_init__(self) -> None:
        require_smoothing_pair(self.smoothing)

    @property
    def least_years(self) -> int:
        return 5

    @property
    def _stages(self) -> list[Stage]:
        return [stage for stage in _STAGES if self.early_adult or stage.name != EARLY_ADULT.name]

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(stage.name for stage in self._stages)

    def axes(self) -> dict[str, Axes]:
        surfaces = {
            f"{term}_{name}": ("year",) if term == "kappa" else ("age",)
            for term in _TERMS
            for name in self.components
        }
        return {**surfaces, "smoothing_alpha": (), "smoothing_beta": ()}

    @property
    def contract(self) -> Contract:
        contract = super().contract.with_estimator(
            refit=partial(self.solve, refit=True), refits_shrink=True, maximises_likelihood=True
        )
        return with_published(contract, self._published_trends)

    def solve(self, surface: Surface, start: Parameters | None, refit: bool = False) -> Solved:
        if self.smoothing is not None:
            smoothing = jnp.asarray(self.smoothing)
        elif start is not None:
            smoothing = jnp.stack([start["smoothing_alpha"], start["smoothing_beta"]])
        else:
            smoothing = _SMOOTHING_A_DEATH * jnp.maximum(surface.deaths.sum(), _LEAST_DEATHS)
        ages, used = surface.ages, surface.has_data
        layers = Layers.of(self.layers(surface, smoothing), surface)
        if start is None:
            first, *rivals = jax.lax.stop_gradient(self._starts(layers, surface))
        else:
            first, rivals = point_of(self.by_stage(start, ages)), []
        # So near its maximum, a cruder information saves more than its few further steps cost.
        tolerance, degree = (_REFIT_TOLERANCE, 1) if refit else (_FIT_TOLERANCE, 3)
        problem = layers.problem(refinements=15, degree=degree)
        found = iwls.solve(problem, first, tolerance, 500, ~used.any(), rivals)
        point = layers.standardised(found.point)
        parameters = {"smoothing_alpha": smoothing[0], "smoothing_beta": smoothing[1]}
        for index, name in enumerate(self.components):
            own = layer_of(point, index, layers.sizes[index])
            above = (0, len(ages) - own["alpha"].size)
            parameters[f"alpha_{name}"] = jnp.pad(own["alpha"], above, constant_values=jnp.nan)
            parameters[f"beta_{name}"] = jnp.pad(own["beta"], above, constant_values=jnp.nan)
            parameters[f"kappa_{name}"] = own["kappa"]
        return Solved(parameters, found.status, found.steps, layers.effective_dimension(point))

    def layers(self, surface: Surface, smoothing: Array) -> list[Layer]:
        weight = jnp.maximum(surface.deaths.sum(), _LEAST_DEATHS) / _LEAST_DEATHS
        return [_layer(stage, surface.ages, smoothing, weight) for stage in self._stages]

    def rough(self, surface: Surface) -> list[Parameters]:
        age, used = surface.ages.starts, surface.has_data
        rough = rough_stages(surface, [age[: stage.size(surface.ages)] for stage in _STAGES])
        rough[0] = rough[0].at[0].set(surface.log_rates[0])
        return [
            first_component(each, used)
            for stage, each in zip(_STAGES, rough, strict=True)
            if stage in self._stages
        ]

    def _starts(self, layers: Layers, surface: Surface) -> list[Parameters]:
        """Return several starts, in which the hump takes each component's rough trend in turn.

        The likelihood has several maxima, which differ mostly in the trend of the hump.
        """
        rough = layers.standardised(point_of(self.rough(jax.lax.stop_gradient(surface))))
        trends = (2, 0, 1) if self.early_adult else (1,)
        return [rough | {"kappa": rough["kappa"].at[1].set(rough["kappa"][i])} for i in trends]

    def by_stage(self, parameters: Parameters, ages: Ages) -> list[Parameters]:
        return [
            {
                term: parameters[f"{term}_{stage.name}"][
                    : None if term == "kappa" else stage.size(ages)
                ]
                for term in _TERMS
            }
            for stage in self._stages
        ]

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return stacked_rates(
            [bilinear_log_rates(own) for own in self.by_stage(parameters, ages)], len(ages)
        )

    def trends(self) -> list[Trend]:
        hump = [Trend(("kappa_early_adult",), Settling("falling"))] * self.early_adult
        return [Trend(("kappa_childhood", "kappa_senescent"), Settling("kept", memory=0.96)), *hump]

    def _published_trends(self) -> list[Trend]:
        return [Trend(tuple(f"kappa_{name}" for name in self.components), RandomWalk())]


def _layer(stage: Stage, ages: Ages, smoothing: Array, weight: Array) -> Layer:
    """Build one stage's layer. Its constraints' `weight` grows with the deaths that oppose them."""
    size, infant = stage.size(ages), stage.name == CHILDHOOD.name
    alpha, beta = Roughness.of(size, stage.order, infant), Roughness.of(size, 2, infant)
    shapes = {"alpha": stage.shape(ages.starts[:size], _LEAST_SLOPES[stage.name])}
    # With a beta of mixed sign, a falling kappa would raise the component without limit at ages
    # where the data hardly see it.
    if stage == SENESCENT:
        stiffness = np.where(ages.starts[1:-1, None] < _HIDDEN_BELOW, _HIDDEN_STIFFNESS, 1)
        alpha, beta = (each._replace(scaled=each.scaled * stiffness) for each in (alpha, beta))
        shapes["beta"] = Shape(np.eye(size)[ages.starts < _HIDDEN_BELOW], 0.0, _HIDDEN_SIGN_WEIGHT)
    else:
        # A beta that grew away from the component's own ages would let it move there in some years.
        rises, age = differences(size, 1), ages.starts[: size - 1]
        outer = (
            [-rises[age >= 10]]
            if infant
            else [rises[age < HUMP_PEAK[0]], -rises[age >= _HUMP_CHANGES_MOST_BY]]
        )
        shapes["beta"] = Shape(np.vstack([np.eye(size), *outer]), 0.0, _BETA_SHAPE_WEIGHT)
    shapes = {name: shape._replace(weight=shape.weight * weight) for name, shape in shapes.items()}
    return Layer(size, alpha, beta, smoothing[0], smoothing[1], shapes, (_ALPHA_RIDGE, 1 / size))
