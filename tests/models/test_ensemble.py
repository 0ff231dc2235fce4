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


def test_trends_are_drawn_towards_the_peers_and_profiles_rise(data):
    past = data.select(years=(1980, 2009))
    forecast = jm.fit("ensemble", past).forecast(2039, paths=200, shock_years=())
    observed = values(jm.measures(past), "life_expectancy").reshape(5, 30)
    own = (observed[:, -1] - observed[:, 0]) / 29
    path = values(forecast.measures(), "life_expectancy").reshape(5, 30)
    pace = 0.2 * own + 0.8 * np.quantile(own, 2 / 3)
    catching_up = (np.median(observed[:, -1]) - observed[:, -1]) * -np.expm1(-0.006 * 30)
    gains = pace * 60 * np.arctan(30 / 60) + catching_up
    np.testing.assert_allclose(path[:, -1] - observed[:, -1], gains, atol=0.3)
    draws = (
        np.log(forecast.draws("rates").query("year == 2039 and age >= 30")["rate"])
        .to_numpy()
        .reshape(5, 200, 61)
    )
    assert (np.diff(draws) > 0).all()
    # The median of a few paths is rough by chance.
    many = jm.fit("ensemble", past).forecast(2039, shock_years=())
    central = (
        np.log(many.rates().query("year == 2039 and 30 <= age < 90")["rate"])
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


@pytest.mark.slow
def test_the_sexes_stay_in_order_and_no_age_absorbs_the_gain(hmd):
    data = hmd.select(population=["BGR", "SWE"], years=(1950, None), open_age=100)
    fit = jm.fit("ensemble", data)
    assert (
        fit.residuals()
        .query("age == 0")
        .groupby(["population", "sex"])["residual"]
        .last()
        .abs()
        .max()
        < 2
    )
    forecast = fit.forecast(2100, paths=100)
    assert forecast.checks().empty
    assert "2021" in forecast.status()["shock_years"][0]
    ends = forecast.draws().query("measure == 'life_expectancy' and year == 2100")["value"]
    assert (np.diff(ends.to_numpy().reshape(2, 2, -1), axis=1) < 0).all()
    first, last = (
        forecast.rates().query("year == @year")["rate"].to_numpy() for year in (2030, 2100)
    )
    assert np.log(first / last).max() / 70 < 0.04
    alone = fit.select(population="BGR", sex="male").forecast(2100, paths=100)
    pd.testing.assert_frame_equal(
        alone.rates(), forecast.select(population="BGR", sex="male").rates()
    )
