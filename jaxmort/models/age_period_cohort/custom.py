"""A user's own age, period and cohort terms."""

from collections.abc import Mapping, Sequence

import equinox as eqx

from jaxmort.core.model import Model
from jaxmort.errors import keywords_checked
from jaxmort.models.age_period_cohort.model import AgePeriodCohort
from jaxmort.models.age_period_cohort.terms import FREE, AgeFunction, Terms


class CustomTerms(AgePeriodCohort):
    given: Terms = eqx.field(static=True)
    label: str = eqx.field(static=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.label

    @property
    def formula(self) -> Terms:
        return self.given


@keywords_checked
def gapc(
    period: AgeFunction | Sequence[AgeFunction] = FREE,
    *,
    age: bool = True,
    cohort: AgeFunction | None = None,
    cohort_trend: bool | None = None,
    link: str = "log",
    clip: int | None = None,
    weights: Mapping[int, float] | None = None,
    name: str = "gapc",
) -> Model:
    """Build a custom age-period-cohort model (Villegas, Kaishev and Millossovich 2018).

    Its predictor is `alpha(x) + sum(f[i](x) kappa[i](t)) + g(x) gamma(t - x)`. The constraints
    that identify it are worked out from the terms.

    Args:
        period: The age functions `f`. Each is `"constant"`, `"linear"` or `"quadratic"` in age
            less its mean; `"free"`, to estimate it; or a function of the NumPy array of ages.
        age: Whether there is an `alpha`.
        cohort: The age function `g`, or None for no cohort term.
        cohort_trend: Whether gamma may have a linear trend that no other term could take over.
            By default it may not if a period term is free, since such a fit often has no maximum.
        link: `"log"` for Poisson deaths, or `"logit"` for binomial ones among `E + D / 2` lives.
        clip: How many of the oldest and of the youngest cohorts get no weight. The default is 3
            if there is a cohort term, and otherwise 0.
        weights: A weight from 0 to 1 for some years.
        name: The model's name in tables.

    Returns:
        A `Model`.

    Examples:
        >>> model = jm.gapc(["constant", "linear"], cohort="constant")
    """
    functions = (period,) if isinstance(period, str) or callable(period) else tuple(period)
    trend = FREE not in functions if cohort_trend is None else cohort_trend
    terms = Terms(bool(age), functions, cohort, cohort_trend=trend)
    return CustomTerms(terms, name, link=link, clip=clip, weights=weights)
