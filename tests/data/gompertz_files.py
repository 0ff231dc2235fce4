"""Lines of files that are written from one Gompertz law, and checks of what is read back."""

import numpy as np

import jaxmort as jm
from tests.helpers import warnings_of

AGES = np.arange(40, 90)
RATES = 3e-5 * np.exp(0.095 * AGES)
PEOPLE = 120_000


def rows(form, level=1.0, step=1):
    """Write a line for each age. `form` may use the age x, the rate m, and the deaths d."""
    pairs = zip(AGES[::step], level * RATES[::step], strict=True)
    return "\n".join(form(x, m, m * PEOPLE) for x, m in pairs)


def counts(level=1.0):
    return "age,deaths,exposure\n" + rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE}", level)


def warnings_on_reading(path, **options):
    return warnings_of(lambda: jm.read(path, **options))[1]


def levels(data):
    """Return each series' rates as a multiple of the law's, which must be one for all cells."""
    found = {}
    for series in data.series:
        ratios = (series.deaths / series.exposures / RATES[:, None])[series.observed]
        np.testing.assert_allclose(ratios, ratios.mean(), rtol=2e-3)
        found[series.name] = round(ratios.mean(), 2)
    return found
