"""The Sum of Smooth Exponentials."""

from dataclasses import replace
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
from jaxmort.errors import JaxmortError
from jaxmort.models.life_stages import Staged, rough_stages, stacked_rates
from jaxmort.models.smoothing.composite import COARSENESS, Composite, parts_of
from jaxmort.numerics.solvers import iwls
from jaxmort.numerics.splines.b_splines import Knots, basis, extrapolating_basis
from jaxmort.numerics.splines.glam import TimeBasis, time_basis
from jaxmort.timeseries.random_walk import RandomWalk
from jaxmort.timeseries.settling import Settling

# A component may grow by at most this factor after a forecast's first step, since a hidden one has
# an arbitrary drift.
_MOST_GROWTH = 2.0
# The years in a segment of time: the thesis's finest for the model, and longer ones for a cheap
# start.
_SEGMENT, _ROUGH_SEGMENT = 2, 10
# The search for a start takes at most this many steps, since it need only sort out the components.
_ROUGH_STEPS = 12


class SSE(Staged):
    """The sum of smooth exponentials, whose rates add three components: falling childhood, a
    log-concave hump in early adulthood, and rising senescence (Camarda, Eilers and Gampe 2016).

    Each is a P-spline over age and time, with weights `age_smoothing` and `time_smoothing` in
    that order. Age 0 keeps its observed rate. One year of data is enough.
    """

    name: ClassVar[str] = "sse"
    takes_open_cohorts: ClassVar[bool] = False
    needs_regular_years: ClassVar[bool] = True
    age_smoothing: Any = eqx.field(default=(1e3, 10**3.5, 10**3.5), converter=tuning)
    time_smoothing: Any = eqx.field(default=(1e2, 10**2.5, 1e-5), converter=tuning)

    def __check_init__(self) -> None:
        if len(self.age_smoothing) != 3 or len(self.time_smoothing) != 3:
            raise JaxmortError("Give three smoothing weights: childhood, early adult, senescent.")

    @property
    def least_years(self) -> int:
        return 1

    def axes(self) -> dict[str, Axes]:
        return {
            "log_infant_rate": ("year",),
            **dict.fromkeys(self.components, ("basis", "year")),
            "_tensor": ("basis", "basis"),
        }

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        weights = self.age_smoothing, self.time_smoothing
        composite = _composite(surface, weights)[0]
        if start is None:
            # The start needs no derivative, and its search has none.
            first = _start(*jax.lax.stop_gradient((surface, weights)))
        else:
            first = start["_tensor"]
        found = iwls.solve(composite.problem(), first, max_steps=300, skip=~surface.has_data.any())
        parameters = dict(
            zip(self.components, composite.split(composite.time.by_year(found.point)), strict=True)
        )
        parameters |= {"log_infant_rate": surface.log_rates[0], "_tensor": found.point}
        ed = composite.effective_dimension(found.point) + surface.has_data.sum()
        return Solved(parameters, found.status, found.steps, ed)

    def component_log_rates(self, parameters: Parameters, ages: Ages, last: float) -> list[Array]:
        """Return each component's log rates from age 1 to its end; senescence runs to `last`."""
        childhood, hump, old = parts_of(ages)
        bases = (
            childhood.basis,
            hump.basis,
            extrapolating_basis(np.arange(1.0, last + 1), old.knots),
        )
        return [
            basis @ parameters[name] for basis, name in zip(bases, self.components, strict=True)
        ]

    def rates_up_to(self, parameters: Parameters, ages: Ages, last: float) -> Array:
        later = stacked_rates(self.component_log_rates(parameters, ages, last), int(last))
        infants = np.array([1, 0, 0])[:, None, None] * jnp.exp(parameters["log_infant_rate"])
        return jnp.concatenate([infants, later], axis=1)

    def component_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.rates_up_to(parameters, ages, ages.last)

    def extrapolated(self, parameters: Parameters, fitted: Ages, wanted: Ages) -> Array:
        return jnp.log(self.rates_up_to(parameters, fitted, wanted.last).sum(axis=0))

    @property
    def contract(self) -> Contract:
        # Where few die, the components can share the deaths in several ways that fit about as well.
        usual = super().contract.with_estimator(sensitive_to_rounding=True)
        return with_published(usual, self._published_trends)

    def trends(self) -> list[Trend]:
        return [
            Trend(("log_infant_rate", "childhood", "senescent"), RandomWalk()),
            Trend(("early_adult",), Settling()),
        ]

    def _published_trends(self) -> list[Trend]:
        return [Trend(("log_infant_rate", *self.components), RandomWalk())]

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        """Cap each component's growth, since the drift of a hidden one is arbitrary."""
        return paths | {
            name: jnp.minimum(paths[name], paths[name][:, :1] + np.log(_MOST_GROWTH))
            for name in self.components
        }


def _composite(surface: Surface, weights: Any) -> tuple[Composite, Knots]:
    time, knots = time_basis(surface.years, surface.n_years, _SEGMENT)
    over_age, over_time = map(jnp.asarray, weights)
    cells = surface.deaths[1:], surface.exposures[1:]
    penalties = over_age / COARSENESS, over_time * COARSENESS**3
    return Composite(parts_of(surface.ages), time, *cells, *penalties), knots


def _start(surface: Surface, weights: Any) -> Array:
    """Find a start by a few cheap steps with long time segments, which sort out the components."""
    composite, knots = _composite(surface, weights)
    time, wide = time_basis(surface.years, surface.n_years, _ROUGH_SEGMENT)
    longer = wide.width / knots.width
    rough = replace(
        composite,
        time=time,
        over_age=composite.over_age * longer,
        over_time=composite.over_time / longer**3,
    )
    by_year = jnp.vstack(rough_stages(surface, [part.positions for part in composite.parts]))
    distances = (_centres(wide, time)[:, None] - surface.years) / (2 * wide.width)
    first = time.live[:, None] * jax.nn.softmax(-(distances**2), axis=1) @ by_year.T
    problem = rough.problem()._replace(refinements=0, reuses=0)
    point = iwls.iterate(problem, first, 10.0, _ROUGH_STEPS, skip=~surface.has_data.any()).point
    years = jnp.clip(
        _centres(knots, composite.time), wide.start, wide.start + wide.width * wide.segments
    )
    return composite.time.live[:, None] * (basis(years, wide, len(point)) @ point)


def _centres(knots: Knots, time: TimeBasis) -> Array:
    return knots.start + knots.width * (np.arange(time.live.size) - 1)
