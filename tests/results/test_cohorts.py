"""A cohort has lived through the observed rates."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import values


def test_french_men_born_in_1940(hmd):
    data = hmd.select(population="FRATNP", sex="male", years=(1930, 2019))
    fit = jm.fit("poisson-lee-carter", data)
    observed = fit.forecast(2050, paths=1)
    lived = data.to_frame().query("year - age == 1940").eval("deaths / exposure")
    diagonal = np.append(lived, observed.rates().query("year - age == 1940")["rate"])
    exact = functions.life_expectancy(diagonal, np.arange(111), sex="male")
    assert values(observed.measures(cohort=1940), "life_expectancy") == pytest.approx(float(exact))
    found = [
        values(
            fit.forecast(2050, published=True, **options).measures(cohort=1940), "life_expectancy"
        )
        for options in ({}, {"jump_off": "observed"}, {"past": "fitted"})
    ]
    np.testing.assert_allclose(np.ravel(found), [67.34, 67.45, 60.44], atol=0.01)


@pytest.mark.parametrize(
    "name", ["gompertz", "lee-miller", "apc", "li-lee", pytest.param("sse", marks=pytest.mark.slow)]
)
def test_every_table_takes_the_observed_past(denmark, name):
    data = denmark.select(ages=(0 if name == "sse" else 60, 98), years=(1995, None))
    forecast = jm.fit(name, data).forecast(2060, paths=4, age=60)
    lived = data.to_frame().query("year - age == 1940 and age >= 60").eval("deaths / exposure")
    rates = forecast.rates(cohort=1940)
    for column in ("rate", "lower", "upper"):
        np.testing.assert_allclose(rates.query("age <= 72")[column], lived)
    np.testing.assert_allclose(forecast.life_table(cohort=1940)["mx"], rates["rate"])
    terms = {"cohort": 1940, "term": 10}
    np.testing.assert_allclose(
        forecast.annuity(60, 0.02, **terms)["value"],
        jm.observed(data).annuity(60, 0.02, **terms)["value"],
    )
    if name == "sse":
        parts = [
            ["senescent"],
            [each for each in forecast.fit.model.components if each != "senescent"],
        ]
        total = sum(forecast.rates(cohort=1940, without=each)["rate"] for each in parts)
        np.testing.assert_allclose(total[rates["age"] <= 72], lived)


@pytest.mark.parametrize("name", ["poisson-lee-carter", "gompertz"])
def test_an_excluded_year_is_interpolated(adults, name):
    def results(data):
        fit = jm.fit(name, data.select(sex="male"))
        forecast, terms = fit.forecast(2070, paths=10), {"cohort": 1943, "term": 5}
        return pd.concat(
            [
                forecast.annuity(65, 0.02, cohort=1943),
                forecast.measures(cohort=1943, age=65).head(1),
                fit.annuity(65, 0.02, **terms),
                fit.bootstrap(10)
                .annuity(65, 0.02, **terms)
                .drop(columns="value")
                .eval("value=upper"),
            ]
        )["value"]

    with pytest.warns(jm.JaxmortWarning, match="no rates for 2009, so they are interpolated"):
        found = results(adults.select(exclude_years=[2009]))
    np.testing.assert_allclose(found, results(adults), rtol=3e-3)
