"""CoDe 2.1, the version made for projection."""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.models.delay.terms import MODE, DelayModel, logistic, slope
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.whole_life import level, within
from jaxmort.models.stad.landmarks import Hazards, fine_grid, oldest_observed, smooth_years
from jaxmort.numerics.status import usable
from jaxmort.timeseries.arima import ARIMA


class CoDe21(DelayModel):
    """The CoDe 2.1 model of Bardoutsos, de Beer and Janssen (2018), with the probability of dying
    `A / (1 + x / B) + exp(a) logistic(x - z) + L(b(x), x - M + h1, g)`. The slope `b(x)` rises
    smoothly from `beta1` to `beta3`.

    `b(x) = beta1 + (beta3 - beta1) logistic(beta2 (x - M + h2))`, and L is as in `nidi`. `A`, `a`,
    `M` and `beta3` vary by year. `h1` makes `M` agree on average with the smooth modal age; it
    is added to `M` and `h2` after the fit, to which fixed values and bounds apply.
    """

    name: ClassVar[str] = "code-2.1"
    update: ClassVar[float] = 1.0
    parameters: ClassVar[tuple[Parameter, ...]] = (
        level("A"),
        Parameter("a", -16, -2, hard=False),
        MODE,
        slope("beta3"),
        slope("beta1"),
        within("beta2", 0.01, 1),
        within("B", 1e-4, 20),
        within("g", 0.4, 1),
        Parameter("h2", -30, 100),
        Parameter("z", 12, 18),
    )
    loss: str = eqx.field(default="code-2.1", static=True, kw_only=True)

    def defaults(self) -> tuple[dict[str, float], tuple[str, ...]]:
        return {}, ("beta1", "beta2", "B", "g", "h2", "z")

    def axes(self) -> dict[str, Axes]:
        return super().axes() | {"h1": ()}

    def check(self, ages: Ages) -> None:
        super().check(ages)
        if not ages.single_years or self.per_year:
            raise JaxmortError(
                "code-2.1 needs single years of age, and a parameter shared by the years. See "
                "jaxmort.ungroup."
            )

    def terms(self, parameters: Parameters, age: Array) -> tuple[Array, Array, Array]:
        p, distance = parameters, age - parameters["M"]
        b = p["beta1"] + (p["beta3"] - p["beta1"]) * jax.nn.sigmoid(
            p["beta2"] * (distance + p["h2"])
        )
        young = p["A"] / (1 + age / p["B"]), jnp.exp(p["a"]) * jax.nn.sigmoid(age - p["z"])
        return *young, logistic(b, distance + p.get("h1", 0.0), p["g"])

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = self.rough_values(deaths, exposures, age)
        own = {
            "A": rough["A"] / rough["B"],
            "a": jnp.log(rough["a"]),
            "beta1": 0.9 * rough["b1"],
            "beta3": 1.2 * rough["b1"],
        }
        return rough | own | {"beta2": jnp.array(0.1), "h2": jnp.array(20.0), "z": rough["m"]}

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        found = super().solve(surface, start and _moved(start, -start["h1"]))
        adults = surface.ages.starts >= 30
        cells = (surface.deaths[adults], surface.exposures[adults])
        old = Surface(
            *cells,
            surface.years,
            surface.n_years,
            surface.male_share,
            surface.ages.cut(int(adults.argmax()), len(adults)),
        )
        smooth, knots = smooth_years(old, 5, (0.0, 4.0), None)
        modes = Hazards(smooth.point.coefficients, knots, fine_grid(old.ages)).modes(
            oldest_observed(old)
        )
        known = modes.found & usable(smooth.status) & surface.has_data
        gap = jnp.where(known, modes.ages - found.parameters["M"], 0).sum() / jnp.maximum(
            known.sum(), 1
        )
        return found._replace(parameters=_moved(found.parameters | {"h1": jnp.zeros(())}, gap))

    def _published_trends(self) -> list[Trend]:
        return [trend._replace(process=ARIMA()) for trend in super()._published_trends()]

    def from_trend_scale(self, paths: Parameters, parameters: Parameters) -> Parameters:
        found = super().from_trend_scale(paths, parameters)
        return found | {
            name: found[name] + parameters["h1"]
            for name in ("M", "h2")
            if name in self.constraints.fixed
        }

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "young_age": ("A", "a"),
            "delay": ("M",),
            "middle_age": ("beta1",),
            "old_age": ("beta3",),
        }


def _moved(parameters: Parameters, years: Array) -> Parameters:
    """Return parameters for the same curve, with `M` that many years later."""
    return parameters | {name: parameters[name] + years for name in ("M", "h1", "h2")}
