"""The cohort models in common use. Below, `u` is age less the mean age, and `c = t - x`."""

from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import numpy as np

from jaxmort.ages import require_age
from jaxmort.errors import require_choice
from jaxmort.models.age_period_cohort.model import AgePeriodCohort
from jaxmort.models.age_period_cohort.terms import FREE, Terms


class APC(AgePeriodCohort):
    """The age-period-cohort model, `alpha(x) + kappa(t) + gamma(c)` (Cairns et al. 2009, M3)."""

    name: ClassVar[str] = "apc"

    @property
    def formula(self) -> Terms:
        return Terms(True, ("constant",), "constant")


class CBD(AgePeriodCohort):
    """The Cairns-Blake-Dowd model, `kappa_1(t) + u kappa_2(t)`, with `u` the age minus its mean
    (Cairns, Blake and Dowd 2006).
    """

    name: ClassVar[str] = "cbd"

    @property
    def formula(self) -> Terms:
        return Terms(False, ("constant", "linear"))


class M6(AgePeriodCohort):
    """The `cbd` model plus a cohort index `gamma(c)` (Cairns et al. 2009)."""

    name: ClassVar[str] = "m6"

    @property
    def formula(self) -> Terms:
        return Terms(False, ("constant", "linear"), "constant")


class M7(AgePeriodCohort):
    """The `m6` model plus the quadratic term `(u**2 - mean(u**2)) kappa_3(t)`
    (Cairns et al. 2009).
    """

    name: ClassVar[str] = "m7"

    @property
    def formula(self) -> Terms:
        return Terms(False, ("constant", "linear", "quadratic"), "constant")


@dataclass(frozen=True)
class _YearsTo:
    pivot: float | None

    def __call__(self, ages: np.ndarray) -> np.ndarray:
        return (ages[-1] if self.pivot is None else self.pivot) - ages


class M8(AgePeriodCohort):
    """The `cbd` model plus the cohort term `(pivot - x) gamma(c)` (Cairns et al. 2009). The default
    `pivot` is the last age.
    """

    name: ClassVar[str] = "m8"
    pivot: float | None = eqx.field(
        default=None, static=True, converter=lambda age: age if age is None else float(age)
    )

    def __check_init__(self) -> None:
        require_age("pivot", self.pivot or 0)

    @property
    def formula(self) -> Terms:
        return Terms(False, ("constant", "linear"), _YearsTo(self.pivot))


def _years_to_mean(ages: np.ndarray) -> np.ndarray:
    return ages.mean() - ages


def _years_below_mean(ages: np.ndarray) -> np.ndarray:
    return np.maximum(ages.mean() - ages, 0)


class Plat(AgePeriodCohort):
    """Plat's (2009) model,
    `alpha(x) + kappa_1(t) - u kappa_2(t) + max(-u, 0) kappa_3(t) + gamma(c)`, with `u` the age
    minus its mean.

    `terms=2` leaves out `kappa_3`, which is meant for younger ages.
    """

    name: ClassVar[str] = "plat"
    terms: int = eqx.field(default=3, static=True)

    def __check_init__(self) -> None:
        require_choice("number of terms", repr(self.terms), ("2", "3"))

    @property
    def formula(self) -> Terms:
        return Terms(
            True, ("constant", _years_to_mean, _years_below_mean)[: self.terms], "constant"
        )


class RenshawHaberman(AgePeriodCohort):
    """Lee-Carter with a cohort index, `alpha(x) + beta(x) kappa(t) + gamma(c)` (Renshaw and
    Haberman 2006; Haberman and Renshaw 2011), with no linear trend in gamma (Hunt and Villegas
    2015).

    `cohort_trend=True` frees that trend. The likelihood then often has no maximum.
    """

    name: ClassVar[str] = "renshaw-haberman"
    cohort_trend: bool = eqx.field(default=False, static=True)

    @property
    def formula(self) -> Terms:
        return Terms(True, (FREE,), "constant", cohort_trend=self.cohort_trend)


class APCI(AgePeriodCohort):
    """The CMI's model without smoothing, `alpha(x) + beta(x) time + kappa(t) + gamma(c)`, with
    `time` the year minus its mean (Richards, Currie, Kleinow and Ritchie 2019).
    """

    name: ClassVar[str] = "apci"

    @property
    def formula(self) -> Terms:
        return Terms(True, ("constant",), "constant", age_trend=True)
