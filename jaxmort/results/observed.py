"""Life tables and measures straight from the data."""

import pandas as pd

from jaxmort.data.mortality_data import MortalityData
from jaxmort.engine.engine import Engine
from jaxmort.inference.observed import reported_schedules
from jaxmort.results.tables import life_table_frame, measures_table


def life_table(
    data: MortalityData, method: str = "observed", *, infant_rule: str = "andreev-kingkade"
) -> pd.DataFrame:
    """The life table of each year, with a radix of 100,000.

    `method="observed"` takes deaths over exposure, pooled at the very top ages. `method="hmd"`
    replaces the old-age rates by a Kannisto fit, as the Human Mortality Database does.
    `method="un"` replaces those from 100 to 130 by Kannisto's law, with one slope for both sexes.
    `infant_rule` gives a(0): `andreev-kingkade`, `coale-demeny` or `half`.
    """
    return life_table_frame(reported_schedules(data, method), infant_rule, Engine())


def measures(
    data: MortalityData,
    method: str = "observed",
    *,
    age: float | None = None,
    until: float | None = None,
    infant_rule: str = "andreev-kingkade",
) -> pd.DataFrame:
    """Life expectancy, Gini and the other measures of `life_table`, at `age` or the first age.

    With `until`, the one measure is the years lived before that age.
    """
    schedules = [each.from_age(age) for each in reported_schedules(data, method)]
    return measures_table(schedules, infant_rule, Engine(), until)
