"""Life tables and measures straight from the data."""

import pandas as pd

from jaxmort.data.mortality_data import MortalityData
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError
from jaxmort.inference.observed import reported_schedules
from jaxmort.models.observed import ObservedRates
from jaxmort.results.bootstrap import Bootstrap
from jaxmort.results.fit import Fit
from jaxmort.results.fit_models import fit_models
from jaxmort.results.tables import life_table_frame, measures_table


def life_table(
    data: MortalityData,
    method: str = "observed",
    *,
    infant_rule: str = "andreev-kingkade",
    level: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """The life table of each year, with a radix of 100,000.

    `method="observed"` takes deaths over exposure, pooled at the very top ages. `method="hmd"`
    replaces the old-age rates by a Kannisto fit, as the Human Mortality Database does.
    `method="un"` replaces those from 100 to 130 by Kannisto's law, with one slope for both sexes.
    `infant_rule` gives a(0): `andreev-kingkade`, `coale-demeny` or `half`.
    """
    if level is not None:
        return _resampled(data, method, level, seed).life_table(infant_rule=infant_rule)
    return life_table_frame(reported_schedules(data, method), infant_rule, Engine())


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
    """Life expectancy, Gini and the other measures of `life_table`, at `age` or the first age.

    With `until`, the one measure is the years lived before that age.
    """
    if level is not None:
        return _resampled(data, method, level, seed).measures(
            age=age, until=until, infant_rule=infant_rule
        )
    schedules = [each.from_age(age) for each in reported_schedules(data, method)]
    return measures_table(schedules, infant_rule, Engine(), until)


def observed(data: MortalityData) -> Fit:
    """The observed rates as a `Fit`, for their annuities, improvements, cohorts and bootstrap.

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
