"""The checks of a fit that completes the lives of cohorts, and so is a forecast in itself."""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from jaxmort.data.series import Series
from jaxmort.demography.improvement import years_lived
from jaxmort.evaluation.checks import sex_crossover
from jaxmort.forecasting.plausibility import Finding, failures, hard_checks

# A cohort counts as known once it has lived this share of its years.
_KNOWN_SHARE = 0.9
# In years. This is twice a forecast's, since part of a cohort's loss has been observed.
_LARGEST_LOSS = 5.0


class CheckedCohorts(NamedTuple):
    """One series' completed cohorts, each compared with the last cohort that is known."""

    # The life expectancy of that cohort, and of the youngest, within the fitted ages.
    known: float
    youngest: float
    # This marks the first cohort that fails a hard check, whose findings follow, and all after it.
    is_withheld: np.ndarray
    findings: list[Finding]


def checked_completion(series: Series, log_rates: ArrayLike) -> CheckedCohorts:
    rates, is_withheld = np.exp(log_rates), np.zeros(len(series.years), bool)
    lived = years_lived(rates, series.ages)
    expectancy = lived.sum(axis=0)
    known = np.flatnonzero((lived * series.observed).sum(axis=0) > _KNOWN_SHARE * expectancy)
    if not known.size:
        return CheckedCohorts(np.nan, np.nan, is_withheld, [])
    last, findings = known[-1], list[Finding]()
    for at in range(last + 1, len(series.years)):
        years = series.years[at] - series.years[last]
        verdicts = hard_checks(series.ages, years, rates[:, [last]], rates[:, [at]], _LARGEST_LOSS)
        if findings := list(failures(verdicts, series.ages, series.years[at])):
            is_withheld[at:] = True
            break
    youngest = np.nan if is_withheld[-1] else expectancy[-1]
    return CheckedCohorts(expectancy[last], youngest, is_withheld, findings)


def completion_findings(
    series: Series, own: CheckedCohorts, women: CheckedCohorts | None
) -> list[Finding]:
    """List a series' findings. For men, `women` is the completion of their population's women."""
    if women is None:
        return own.findings
    leads = own.known - women.known, own.youngest - women.youngest
    return [*own.findings, *sex_crossover(series.years[-1], *leads)]
