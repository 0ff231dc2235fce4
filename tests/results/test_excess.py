"""Excess deaths, against sums done in pandas and SciPy's Poisson quantiles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from tests.helpers import expectancy, warnings_of


@pytest.fixture(scope="module")
def fit(denmark):
    return jm.fit("lee-miller", denmark.select(years=(None, 2008)))


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(2012, paths=50, correlate_sexes=True)


def expected_by_hand(forecast, data, keys):
    rows = forecast.draws("rates").merge(data.to_frame()).eval("expected = rate * exposure")
    rows["age"] = np.where(rows["age"] < 65, 0, 65)
    sums = rows.groupby([*keys, "draw"])[["deaths", "expected"]].sum()
    return sums.groupby(keys).median() if keys else sums.median().to_frame().T


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({}, ["sex", "year"]),
        ({"by": "age", "age_groups": [65]}, ["sex", "age"]),
        ({"by": ["year", "age"], "age_groups": [0, 65], "over": "sex"}, ["year", "age"]),
        ({"by": None, "over": ["sex", "population"]}, []),
    ],
)
def test_sums_by_hand(denmark, forecast, options, keys):
    table, by_hand = forecast.excess(denmark, **options), expected_by_hand(forecast, denmark, keys)
    np.testing.assert_allclose(table[["observed", "expected"]], by_hand)
    np.testing.assert_allclose(
        table["p_score"], 100 * (by_hand["deaths"] / by_hand["expected"] - 1)
    )
    assert table["value"].between(table["lower"], table["upper"]).all()
    assert jm.plot(table).axes[0].get_ylabel() == "Excess deaths"


def test_a_forecast_without_error_leaves_the_poisson_interval(denmark, fit):
    table = fit.forecast(2010, paths=2000, fixed={"kappa": -30}).excess(denmark, years=2010)
    for column, share in (("lower", 0.9), ("upper", 0.1)):
        exact = table["observed"] - stats.poisson.ppf(share, table["expected"])
        np.testing.assert_allclose(table[column], exact, atol=20)


def test_the_loss_is_forecast_less_observed_life_expectancy(denmark, forecast):
    observed = jm.measures(denmark).query("measure == 'life_expectancy' and year == 2012")
    loss = forecast.excess(denmark, years=2012)["life_expectancy_loss"]
    np.testing.assert_allclose(loss, expectancy(forecast, 2012) - observed["value"], atol=1e-6)


def test_data_that_do_not_match(denmark, fit, forecast):
    table, (message, _) = warnings_of(lambda: fit.forecast(2010, paths=10).excess(denmark))
    assert set(table["year"]) == {2009, 2010}
    assert "leaves out 2011, 2012" in message
    rates_alone = jm.MortalityData(tuple(replace(each, counted=False) for each in denmark.series))
    five_yearly = jm.MortalityData(
        tuple(replace(each, step=5) for each in denmark.select(years=2010).series)
    )
    with pytest.warns(jm.JaxmortWarning, match="leaves out 2011"):
        summed = forecast.excess(denmark.select(exclude_years=[2011]), by=None)
    assert summed[["start", "end"]].to_numpy().tolist() == [[2009, 2012]] * 2
    for data, options, cause in (
        (denmark.select(years=(None, 2008)), {}, "for none of them"),
        (denmark, {"years": 2005}, "not for 2005"),
        (denmark.select(ages=(30, None)), {}, "same age groups"),
        (five_yearly, {}, "steps of 5"),
        (denmark.select(sex="male"), {}, "no DNK female"),
        (rates_alone, {}, "rates alone"),
        (denmark, {"age_groups": [65]}, "no effect"),
        (denmark, {"by": "age", "age_groups": [65.5]}, "starts at 65.5"),
    ):
        with pytest.raises(jm.JaxmortError, match=cause):
            forecast.excess(data, **options)


@pytest.mark.slow
def test_the_united_states_in_2020(shared):
    data = jm.read(shared / "data/hmd-recent").select(population="USA", years=(1990, 2020))
    forecast = jm.fit("ensemble", data.select(years=(None, 2019))).forecast(2020)
    table = forecast.excess(data).set_index("sex")
    cells = forecast.rates().merge(data.to_frame()).eval("excess = deaths - rate * exposure")
    np.testing.assert_allclose(table["value"], cells.groupby("sex")["excess"].sum(), rtol=0.01)
    assert table.loc["male", "life_expectancy_loss"] == pytest.approx(2.4, abs=0.2)


def test_endless_age_groups_are_refused(denmark):
    baseline = jm.fit("lee-carter", denmark.select(years=(2000, 2010))).forecast(2012, paths=4)
    with pytest.raises(jm.JaxmortError, match="No group"):
        baseline.excess(denmark, by="age", age_groups=range(10**10))
