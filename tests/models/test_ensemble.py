import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import values


@pytest.fixture(scope="module")
def data(hmd):
    return hmd.select(
        population=["JPN", "RUS", "ISL", "SWE", "USA"], sex="male", open_age=90, years=(1980, 2019)
    )


def test_trends_are_drawn_towards_the_median_and_profiles_rise(data):
    past = data.select(years=(1980, 2009))
    forecast = jm.fit("ensemble", past).forecast(2039, paths=200)
    observed = values(jm.measures(past), "life_expectancy").reshape(5, 30)
    own = (observed[:, -1] - observed[:, 0]) / 29
    path = values(forecast.measures(), "life_expectancy").reshape(5, 30)
    np.testing.assert_allclose(
        (path[:, -1] - path[:, 0]) / 29, 0.2 * own + 0.8 * np.median(own), atol=0.01
    )
    draws = (
        np.log(forecast.draws("rates").query("year == 2039 and age >= 30")["rate"])
        .to_numpy()
        .reshape(5, 200, 61)
    )
    assert (np.diff(draws) > 0).all()
    central = (
        np.log(forecast.rates().query("year == 2039 and 30 <= age < 90")["rate"])
        .to_numpy()
        .reshape(5, 60)
    )
    assert np.abs(np.diff(central, 2)).max() < 0.05
    widths = (
        forecast.measures()
        .query("measure == 'life_expectancy' and year == 2039")
        .set_index("population")
    )
    assert (widths["upper"] - widths["lower"]).idxmax() == "RUS"


def test_nothing_after_the_origin_comes_from_any_population(data):
    frame = data.to_frame()
    frame.loc[frame["year"] > 2009, "deaths"] *= 2
    usual, changed = (
        jm.backtest("ensemble", each, origins=2009, horizon=30, paths=200).forecasts()[
            ["value", "lower", "upper"]
        ]
        for each in (data, jm.from_frame(frame))
    )
    pd.testing.assert_frame_equal(usual, changed)
