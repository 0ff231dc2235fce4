"""What TOPALS and Brass's model share."""

import abc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Joint
from jaxmort.core.density import Density
from jaxmort.core.estimates import Solved
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Axes, Parameters
from jaxmort.core.pooling import Pooling
from jaxmort.core.surface import Surface
from jaxmort.errors import JaxmortError
from jaxmort.models.relational.standard import as_standard, standard_series, standard_within
from jaxmort.models.smoothing.age_spline import AgeSpline, require_ages
from jaxmort.models.smoothing.p_spline import PSpline
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.mapping import map_columns
from jaxmort.numerics.poisson import fisher_scoring, penalised, rounding_noise
from jaxmort.numerics.solvers.newton import Quadratic, minimise
from jaxmort.numerics.solvers.solution import Solution
from jaxmort.numerics.status import Status, flag
from jaxmort.timeseries.autoregression import Autoregression
from jaxmort.timeseries.random_walk import RandomWalk

# The standard's spline has a segment per this many years of age, fine enough to keep its hump.
_YEARS_A_SEGMENT = 3
# A fit to fewer deaths than this is marked as weak, since they say almost nothing about the level.
_FEWEST_DEATHS = 5


class Relational(Model):
    """The base class of models that relate a schedule to a standard. They take these options:

    - `standard`: log rates, at the data's ages or at single ages from 0; or a `MortalityData`,
      smoothed year by year; by default, the pooled series of the same sex. A forecast follows
      the trend of a standard that has years.
    - `shared`: one relation for all years, which suits a small population's forecast.
    """

    standard: Any = eqx.field(default=None, converter=as_standard)
    shared: bool = eqx.field(default=False, static=True)

    @property
    @abc.abstractmethod
    def neutral(self) -> dict[str, float]:
        """The parameters, at the values that leave the standard as it is."""

    @abc.abstractmethod
    def related(self, point: Array, standard: Array, ages: Ages) -> Array:
        """Return one year's log rates, given the parameters and the standard's log rates."""

    @abc.abstractmethod
    def precision(self) -> np.ndarray:
        """Return the precision of the parameters' normal prior about their neutral values."""

    @property
    def per_year(self) -> bool:
        return not self.shared

    @property
    def least_years(self) -> int:
        return 1

    @property
    def _is_fixed(self) -> bool:
        return not isinstance(self.standard, dict | None)

    @property
    def contract(self) -> Contract:
        usual = replace(super().contract, density=self._density())
        if self._is_fixed:
            covariance = self._covariance if self.per_year else None
            return usual.with_estimator(maximises_likelihood=True, covariance=covariance)
        source = self.standard and partial(standard_series, self.standard)
        within = self._within if source else None
        joint = Joint(_Smoother(), Pooling(), {"_standard": "coefficient"}, source, within)
        return replace(usual, joint=joint).with_requirements(
            across=None if source else "population"
        )

    def _within(self, first: float, last: float) -> "Relational":
        return replace(self, standard=standard_within(self.standard, first, last))

    def axes(self) -> dict[str, Axes]:
        own: dict[str, Axes] = dict.fromkeys(self.neutral, ("year",) * self.per_year)
        if not self._is_fixed:
            return own | {"_standard": ("basis", "year")}
        # Rates need a year axis from some parameter.
        return own if self.per_year else own | {"_standard": ("basis", "year")}

    def check(self, ages: Ages) -> None:
        require_ages(self.name, ages)
        if (
            self._is_fixed
            and len(self.standard) != len(ages)
            and len(self.standard) < ages.edges[-1 - ages.open] + ages.open
        ):
            raise JaxmortError(
                f"The standard has {len(self.standard)} log rates. It needs one for each of the "
                f"{len(ages)} age groups ({ages}), or for each single age from 0."
            )

    def _is_finer(self, ages: Ages) -> bool:
        return self._is_fixed and len(self.standard) != len(ages)

    def _standard_at(self, coefficients: Array | None, ages: Ages) -> Array:
        """Return the standard's log rates, also by year if the coefficients are by year."""
        if self._is_fixed:
            return jnp.asarray(self.standard)
        return _Smoother().spline(ages).basis() @ coefficients

    def _year(self, point: Array, coefficients: Array | None, ages: Ages) -> Array:
        if not self._is_finer(ages):
            return self.related(point, self._standard_at(coefficients, ages), ages)
        # A group has the plain mean of its ages' rates (Gonzaga and Schmertmann 2016).
        single = Ages.from_starts(range(len(self.standard)))
        holding, rates = (
            ages.holding(single),
            jnp.exp(self.related(point, jnp.asarray(self.standard), single)),
        )
        return jnp.log(holding @ rates / holding.sum(axis=1))

    def _point(self, parameters: Parameters) -> Array:
        return jnp.stack([parameters[name] for name in self.neutral])

    def log_rates(self, parameters: Parameters, ages: Ages) -> Array:
        return self.by_year(
            lambda one: self._year(self._point(one), one.get("_standard"), ages), parameters
        )

    def solve(self, surface: Surface, start: Parameters | None) -> Solved:
        ages, standard = surface.ages, jnp.zeros((1, surface.years.size))
        if not self._is_fixed:
            if start is None:
                raise JaxmortError(f"Here {self.name} needs a standard of log rates by age.")
            standard = start["_standard"]

        def all_years(at: Array) -> Array:
            return jax.vmap(lambda own: self._year(at, own, ages), -1, -1)(standard).ravel()

        if self.shared:
            deaths, exposures = surface.deaths.ravel(), surface.exposures.ravel()
            found = self._solved(fisher_scoring(all_years, deaths, exposures), deaths)
        else:
            found = self._solve_years(surface, standard)
        return found._replace(
            parameters=found.parameters
            | ({"_standard": standard} if "_standard" in self.axes() else {})
        )

    def _solve_years(self, surface: Surface, standard: Array) -> Solved:
        def one_year(deaths: Array, exposures: Array, coefficients: Array) -> Solved:
            log_rates = partial(self._year, coefficients=coefficients, ages=surface.ages)
            return self._solved(fisher_scoring(log_rates, deaths, exposures), deaths)

        return map_columns(one_year, surface.deaths, surface.exposures, standard, batch=128)

    def _solved(self, likelihood: Callable[[Array], Quadratic], deaths: Array) -> Solved:
        neutral = jnp.array(list(self.neutral.values()))
        found = minimise(
            penalised(likelihood, self.precision(), neutral),
            neutral,
            tolerance=1e-7,
            noise=rounding_noise(deaths),
            skip=deaths.sum() == 0,
        )
        information = likelihood(found.point).curvature
        ed = jnp.trace(solve_positive(information + self.precision(), information))
        return self._reported(found, ed, deaths.sum())

    def _reported(self, found: Solution, ed: Array, deaths: Array) -> Solved:
        status = jnp.maximum(found.status, flag(deaths < _FEWEST_DEATHS, Status.WEAK))
        return Solved(dict(zip(self.neutral, found.point, strict=True)), status, found.steps, ed)

    def _covariance(self, parameters: Parameters, exposures: Array, ages: Ages) -> Array:
        scoring = fisher_scoring(lambda at: self._year(at, None, ages), 0 * exposures, exposures)
        information = scoring(self._point(parameters)).curvature + self.precision()
        return solve_positive(information, jnp.eye(len(information)))

    def _density(self) -> Density:
        def log_prior(_: Surface, __: Parameters, free: Parameters) -> Array:
            distance = self._point(free).ravel() - np.array(list(self.neutral.values()))
            return -distance @ self.precision() @ distance / 2

        return Density(
            lambda _, fitted: {name: fitted[name] for name in self.neutral},
            lambda _, __, free: free,
            log_prior,
        )

    def trends(self) -> list[Trend]:
        if self._is_fixed and self.shared:
            raise JaxmortError(
                "A shared relation to a fixed standard has no trend to forecast. Give a standard "
                "with years."
            )
        if self._is_fixed:
            return super().trends()
        own = [Trend(tuple(self.neutral), Autoregression(to_mean=True))] * self.per_year
        return [Trend(("_standard",), RandomWalk()), *own]


class _Smoother(PSpline):
    """A P-spline with finer segments than usual, so that the standard keeps its hump."""

    def spline(self, ages: Ages) -> AgeSpline:
        return AgeSpline(
            ages, max(1, min(len(ages), int(ages.last - ages.first) // _YEARS_A_SEGMENT))
        )
