"""Nothing after a back-test's origin reaches its forecasts."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import exhaustive, first_age, many_populations

ORIGIN = 2005
QUICK = ("topals", "lee-miller")


def forecasts(name, frame, **options):
    data = jm.from_frame(frame)
    model = jm.model(name, **{"standard": data} if name in ("topals", "brass") else {})
    result = jm.backtest(model, data, origins=ORIGIN, horizon=3, paths=4, **options)
    return result.forecasts().drop(columns="observed")


def with_other_future(frame, column="deaths"):
    factors = np.random.default_rng(0).uniform(0.01, 1.5, len(frame))
    return frame.assign(**{column: frame[column] * np.where(frame["year"] > ORIGIN, factors, 1)})


@pytest.mark.parametrize(
    "name",
    [each if each in QUICK else exhaustive(each) for each in jm.model_names() if each != "c-stad"],
)
def test_the_later_data_change_no_forecast(denmark, name):
    frame = denmark.select(years=(1992, None), ages=(first_age(name), 98)).to_frame()
    first, second = (
        forecasts(name, each, shock_years="auto") for each in (frame, with_other_future(frame))
    )
    assert first["value"].notna().all()
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.mark.slow
def test_nor_do_the_later_cells_of_cohorts(paper_data):
    frame = (
        paper_data("SWE_cohort")
        .select(sex="female", ages=(40, 110), cohorts=(1870, 1930))
        .to_frame()
    )
    later = frame["cohort"] + frame["age"] > ORIGIN
    first, second = (
        forecasts("c-stad", each, refits=2)
        for each in (frame, frame.assign(deaths=frame["deaths"] * np.where(later, 0.5, 1)))
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_nor_do_the_later_rates_of_data_without_counts(denmark):
    frame = denmark.select(sex="female").to_frame().eval("rate = deaths / exposure")
    frame = frame[["year", "age", "rate"]]
    first, second = (
        forecasts("lee-carter", each) for each in (frame, with_other_future(frame, "rate"))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_a_member_counts_whether_or_not_its_data_go_on(adults):
    frame = many_populations(adults.select(sex="male"), 3).to_frame()
    frame.loc[frame["population"] == "P2", "deaths"] *= 1 + (frame["year"] - 1974) / 100
    ended = frame.query("population != 'P2' or year <= @ORIGIN")
    model = jm.model("li-lee", across="population")
    first, second = (
        jm.backtest(model, jm.from_frame(each), origins=ORIGIN, horizon=3, paths=4)
        .forecasts()
        .query("population != 'P2'")
        for each in (frame, ended)
    )
    pd.testing.assert_frame_equal(first, second)


def test_scottish_men_on_a_british_standard(hmd):
    def coverage(last):
        standard = hmd.select(population="GBR_NP", sex="male", years=(1975, last), open_age=100)
        data = hmd.select(population="GBR_SCO", sex="male", years=(1975, 2015), open_age=100)
        scores = jm.backtest(jm.model("topals", standard=standard), data, origins=2000, horizon=15)
        return scores.scores().query("measure == 'life_expectancy'")["coverage"].item()

    assert coverage(2015) == coverage(2000) > 0.7
