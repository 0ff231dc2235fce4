import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.evaluation.scoring import TERMS, score_terms
from tests.helpers import simulated, values

MODELS = ["poisson-lee-carter", "lee-carter"]


@pytest.mark.slow
def test_nothing_after_the_origin_reaches_a_forecast(denmark):
    frame = denmark.to_frame()
    frame.loc[frame["year"] > 1999, ["deaths", "exposure"]] *= [3, 2]
    usual, changed = (
        jm.backtest(
            MODELS, data, origins=1999, horizon=5, refits=4, poisson_noise=False
        ).forecasts()
        for data in (denmark, jm.from_frame(frame))
    )
    pd.testing.assert_frame_equal(usual.drop(columns="observed"), changed.drop(columns="observed"))
    assert (usual["observed"] != changed["observed"]).all()


def test_scores_equal_those_of_a_forecast_made_by_hand(denmark):
    data = denmark.select(sex="male")
    result = jm.backtest(MODELS[0], data, origins=2002, horizon=10, window=25, poisson_noise=False)
    forecast = jm.fit(MODELS[0], data.select(years=(1978, 2002))).forecast(2012).measures()
    observed = values(jm.measures(data.select(years=(2003, 2012))), "life_expectancy")
    errors = np.abs(values(forecast, "life_expectancy") - observed)
    row = result.scores().query("measure == 'life_expectancy'").iloc[0]
    assert row[["n", "mae", "rmse", "mape"]].tolist() == pytest.approx(
        [10, errors.mean(), np.sqrt((errors**2).mean()), 100 * (errors / observed).mean()]
    )
    np.testing.assert_allclose(
        values(result.scores(by_horizon=True), "life_expectancy", "mae"), errors
    )


def test_scoring_rules_on_a_normal_forecast():
    draws = stats.norm(1, 2).ppf((np.arange(100_000) + 0.5) / 100_000)
    terms = dict(
        zip(
            TERMS,
            score_terms(np.tile(draws, (2, 1)), np.array([2.0, 6.0]), [0.8])[0][:, 0],
            strict=True,
        )
    )
    lower, upper = stats.norm(1, 2).interval(0.8)
    assert terms["covered"].tolist() == [1, 0]
    np.testing.assert_allclose(terms["dss"], np.array([0.25, 6.25]) + np.log(4), rtol=1e-4)
    np.testing.assert_allclose(
        terms["interval_score"], upper - lower + np.array([0, 10 * (6 - upper)]), rtol=1e-4
    )


@pytest.mark.slow
def test_only_intervals_with_poisson_noise_cover_observed_rates():
    ages = np.arange(40, 100)
    data = simulated(np.exp(-9 + 0.085 * ages[:, None] - 0.01 * np.arange(70)), 2e4, ages)

    def coverage(noise):
        result = jm.backtest(
            MODELS[0], data, origins=[2004, 2009], horizon=5, poisson_noise=noise, published=True
        )
        return values(result.scores(pooled=True), "log_rate", "coverage").item()

    assert coverage(False) < 0.6 < 0.76 < coverage(None) < 0.92


def test_short_series_are_skipped_and_listed(denmark):
    with pytest.warns(jm.JaxmortWarning, match="4 cases"):
        result = jm.backtest(MODELS[0], denmark, origins=[1980, 2005, 2012], horizon=10, window=20)
    assert set(result.skipped()["reason"]) == {
        "7 years up to the origin, of 20 needed",
        "no data after the origin",
    }
    assert set(result.scores()["origin"]) == {2005}
    with pytest.raises(jm.JaxmortError, match="Nothing could be back-tested"):
        jm.backtest(MODELS, denmark, origins=1960, horizon=5)
