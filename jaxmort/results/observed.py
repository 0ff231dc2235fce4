"""Life tables and measures straight from the data."""

import pandas as pd

from jaxmort.data.mortality_data import MortalityData
from jaxmort.documentation import documented
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.inference.observed import reported_schedules
from jaxmort.models.observed import ObservedRates
from jaxmort.results.bootstrap import Bootstrap
from jaxmort.results.fit import Fit
from jaxmort.results.fit_models import fit_models
from jaxmort.results.tables import life_table_frame, measures_table


@documented
def life_table(
    data: MortalityData,
    method: str = "observed",
    *,
    infant_rule: str = "andreev-kingkade",
    level: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Compute the life table of each year of the data.

    Args:
        method: `"observed"` takes deaths over exposure, pooled at the very top ages. `"hmd"`
            replaces the old ages by a Kannisto fit, as the Human Mortality Database does. `"un"`
            replaces ages 100-130 by Kannisto's law with one slope for both sexes.
        level: Add intervals that cover this share, from 1,000 Poisson redraws of the deaths.

    Returns:
        `year, age, mx, qx, ax, lx, dx, Lx, Tx, ex`, with a radix of 100,000.

    Examples:
        >>> table = jm.life_table(data, "hmd")
    """
    if level is not None:
        return _resampled(data, method, level, seed).life_table(infant_rule=infant_rule)
    return life_table_frame(reported_schedules(data, method), infant_rule, Engine())


@documented
def measures(
    data: MortalityData,
    method: str = "observed",
    *,
    age: float | None = None,
    until: float | None = None,
    infant_rule: str = "andreev-kingkade",
    level: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Compute life expectancy, Gini and the other measures of each year of the data.

    Args:
        method: As for `life_table`.
        level: Add intervals that cover this share, from 1,000 Poisson redraws of the deaths.

    Returns:
        `year, measure, value, age`.

    Examples:
        >>> table = jm.measures(data, age=65)
    """
    if level is not None:
        return _resampled(data, method, level, seed).measures(
            age=age, until=until, infant_rule=infant_rule
        )
    schedules = [each.from_age(age) for each in reported_schedules(data, method)]
    return measures_table(schedules, infant_rule, Engine(), until)


@documented
def observed(data: MortalityData) -> Fit:
    """Return the observed rates as a `Fit`, for their annuities, cohorts and bootstrap.

    Returns:
        A fit whose rates are deaths over exposure, pooled at the very top ages.

    Examples:
        >>> jm.observed(data).annuity(age=65, interest=0.02, year=2012).shape
        (2, 5)
    """
    return fit_models({"observed": ObservedRates()}, data, Engine())["observed"]


def _resampled(data: MortalityData, method: str, level: float, seed: int) -> Bootstrap[Fit]:
    if method != "observed":
        raise JaxmortError("Intervals are for method='observed'.")
    return observed(data).bootstrap(level=level, seed=seed)
