"""The terms of a predictor, and what they amount to on given ages."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.core.parameters import on_cells
from jaxmort.errors import JaxmortError, require_choice

# An age function is given by its name, or as a function from the array of ages to a value for each.
AgeFunction = str | Callable[[np.ndarray], ArrayLike]
FREE = "free"
_NAMED: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "constant": np.ones_like,
    "linear": lambda ages: ages - ages.mean(),
    "quadratic": lambda ages: (ages - ages.mean()) ** 2 - ages.var(),
}
# This many years are enough to show which trends in the cohort index the other terms can mimic.
_TRIAL_YEARS = 6


@dataclass(frozen=True)
class Terms:
    """The terms of a predictor.

    It is `alpha(x) + beta(x) time + sum(period[i](x) kappa[i](t)) + cohort(x) gamma(t - x)`.
    """

    age: bool
    period: tuple[AgeFunction, ...]
    cohort: AgeFunction | None = None
    # If true, the predictor has the term `beta(x) time`.
    age_trend: bool = False
    # False forbids a linear trend in gamma, even where no other term could take it over.
    cohort_trend: bool = True

    def __post_init__(self) -> None:
        if not self.period:
            raise JaxmortError("Give at least one period term, such as period=['constant'].")
        for function in (*self.period, self.cohort or "constant"):
            if not callable(function):
                require_choice("age function", function, [*_NAMED, FREE])

    @property
    def kappas(self) -> list[str]:
        return [self._numbered("kappa", index) for index in range(len(self.period))]

    @property
    def free(self) -> list[int]:
        """The period terms whose age function is estimated."""
        return [index for index, function in enumerate(self.period) if function == FREE]

    @property
    def known(self) -> list[str]:
        """The parameters by age that multiply a known function of time."""
        return ["alpha"] * self.age + ["beta"] * self.age_trend

    @property
    def by_age(self) -> list[str]:
        betas = [self._numbered("beta", index) for index in self.free]
        return [*self.known, *betas, *["beta_cohort"] * (self.cohort == FREE)]

    @property
    def is_linear(self) -> bool:
        return self.by_age == self.known

    def _numbered(self, stem: str, index: int) -> str:
        return stem if len(self.period) == 1 else f"{stem}_{index + 1}"


class Loadings(NamedTuple):
    """The values of the age functions: zero for a free period term, one for a free cohort term."""

    period: Float[np.ndarray, "term age"]
    cohort: Float[np.ndarray, " age"]
    # Gamma is orthogonal to this many powers of the year of birth, from the zeroth up.
    constraints: int


def loadings_of(terms: Terms, ages: Ages) -> Loadings:
    """Evaluate the age functions. A user's are called each time, since their values can change."""
    own = [each for each in (*terms.period, terms.cohort) if callable(each)]
    return _loadings(terms, ages, tuple(_values(each, ages, 0.0).tobytes() for each in own))


@functools.lru_cache(64)
def _loadings(terms: Terms, ages: Ages, own_values: tuple[bytes, ...]) -> Loadings:
    """Compute and cache the loadings. `own_values` serves only as part of the cache's key."""
    period = np.stack([_values(each, ages, free=0.0) for each in terms.period])
    cohort = _values(terms.cohort or FREE, ages, free=1.0)
    given = np.delete(period, terms.free, axis=0)
    if given.size and np.linalg.matrix_rank(given) < len(given):
        raise JaxmortError(f"The period terms repeat each other on ages {ages}. Remove one.")
    if terms.cohort is None:
        return Loadings(period, cohort, 0)
    arbitrary = 2 + np.sin(np.arange(len(ages)))
    mimicked = _mimicked_powers(terms, given, arbitrary if terms.cohort == FREE else cohort, ages)
    return Loadings(period, cohort, mimicked if terms.cohort_trend else max(mimicked, 2))


def _values(function: AgeFunction, ages: Ages, free: float) -> np.ndarray:
    if function == FREE:
        return np.full(len(ages), free)
    formula = function if callable(function) else _NAMED[function]
    values = np.array(formula(ages.points), float)
    if values.shape not in ((), (len(ages),)) or not np.isfinite(values).all() or not values.any():
        raise JaxmortError(
            f"An age function must give a finite number for each of the ages {ages}, not all zero."
        )
    return np.broadcast_to(values, len(ages))


def _mimicked_powers(terms: Terms, period: np.ndarray, loading: np.ndarray, ages: Ages) -> int:
    """Count how many of 1, c, c**2, ... can move from gamma to other terms and change no rate."""
    years, count = np.arange(_TRIAL_YEARS), len(ages)
    others = np.vstack(
        [
            np.kron(period, np.eye(years.size)),
            np.kron(np.eye(count), np.vander(years, len(terms.known)).T),
        ]
    )
    cohorts = np.eye(count + years.size - 1)
    own = (loading[:, None, None] * on_cells(cohorts, count)).reshape(-1, len(cohorts))
    left = own - others.T @ np.linalg.lstsq(others.T, own, rcond=None)[0]
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(cohorts)), 4)
    noise = 1e-8 * np.linalg.norm(own, 2)
    mimicked = int(np.cumprod(np.linalg.norm(left @ powers, axis=0) < noise).sum())
    if np.linalg.matrix_rank(left, noise) + mimicked != own.any(axis=0).sum():
        raise JaxmortError(
            f"On ages {ages} the cohort term cannot be told apart from the other terms. Select "
            "more ages, or use fewer period terms."
        )
    return mimicked
