import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import exhaustive, expectancy, first_age, simulated_cohorts, values, warnings_of

pytestmark = pytest.mark.slow
ALWAYS = ("li-lee", "apci")


@pytest.fixture(scope="module")
def elderly(denmark):
    return denmark.select(ages=(60, 98))


@pytest.fixture(scope="module")
def forecast(elderly):
    return jm.fit("poisson-lee-carter", elderly).forecast(to=2075, paths=100)


@pytest.mark.parametrize(
    "name", [name if name in ALWAYS else exhaustive(name) for name in jm.model_names()]
)
def test_the_own_median_moves_nothing_and_a_higher_one_is_met(denmark, name):
    data = simulated_cohorts() if name == "c-stad" else denmark.select(ages=(first_age(name), 98))
    time, last = ("cohort", 1945) if data.cohort else ("year", 2030)
    model = jm.model(name, standard=data) if name in ("topals", "brass") else name
    before = jm.fit(model, data).forecast(to=last, paths=20)
    own = before.measures().query(f"measure == 'life_expectancy' and {time} == {last}").tail(1)

    same = jm.calibrate(before, ["drift", "volatility"], targets=own).forecast
    pd.testing.assert_frame_equal(same.rates(), before.rates(), check_exact=True)

    higher = jm.calibrate(before, "drift", targets=own.assign(value=own["value"] + 1))
    assert higher.status()["status"].tolist() == ["converged"]
    reached = higher.forecast.measures().loc[own.index, "value"]
    assert reached.item() == pytest.approx(own["value"].item() + 1, abs=0.001)


def test_the_drift_that_is_reported_gives_the_target(forecast):
    result = jm.calibrate(forecast, "drift", targets={"life_expectancy": {"male": {2040: 26}}})
    (drift,) = values(result.parameters(), "drift")
    again = forecast.fit.forecast(to=2075, paths=100, time_series=jm.RandomWalk(drift=drift))
    # A given drift has none of the bounds and the errors that the calibrated forecast keeps.
    assert expectancy(again, 2040)[1] == pytest.approx(26, abs=0.02)
    assert expectancy(result.forecast, 2040)[0] == expectancy(forecast, 2040)[0]
    # The spread of the trend stays, and calibrating back undoes the change.
    spreads = (
        values(each.parameters().eval("width = upper - lower"), "kappa", "width")
        for each in (forecast, result.forecast)
    )
    np.testing.assert_allclose(*spreads)
    first = {"life_expectancy": {"male": {2040: expectancy(forecast, 2040)[1]}}}
    back = jm.calibrate(result.forecast, "drift", targets=first)
    assert values(back.parameters(), "price_of_risk") == pytest.approx(0, abs=1e-3)


def test_a_price_and_a_cohorts_quantile_are_met_together(forecast):
    men, where = forecast.select(sex="male"), {"age": 65, "cohort": 1950}
    targets = [
        where | {"measure": "annuity", "interest": 0.02, "quantile": "mean", "value": 15.5},
        where | {"measure": "life_expectancy", "quantile": 0.9, "value": 20.5},
    ]
    after = jm.calibrate(men, ["drift", "volatility"], targets=targets).forecast
    prices = after.draws("annuity", interest=0.02, **where)["value"]
    assert prices.mean() == pytest.approx(15.5, abs=1e-3)
    upper = values(after.measures(**where), "life_expectancy", "upper")
    assert upper == pytest.approx(20.5, abs=1e-3)


@pytest.mark.parametrize("wanted", [{2040: 90}, {2030: 27, 2040: 23}])
def test_what_cannot_be_reached_is_reported_with_the_nearest_value(forecast, wanted):
    men, targets = forecast.select(sex="male"), {"life_expectancy": wanted}
    result, said = warnings_of(lambda: jm.calibrate(men, "drift", targets=targets))
    nearest = expectancy(result.forecast, 2040).item()
    assert result.status()["status"].tolist() == ["weak"]
    assert not result.targets()["met"].any()
    assert any(f"{nearest:.5g} for {wanted[2040]}" in text for text in said)


def test_a_loss_of_ones_own_is_minimised(forecast):
    men = forecast.select(sex="male")
    result = jm.calibrate(men, "drift", loss=lambda each: (each.log_rates[20, -1].mean() + 4) ** 2)
    rates = result.forecast.draws("rates").query("age == 80 and year == 2075")["rate"]
    assert np.log(rates).mean() == pytest.approx(-4, abs=1e-5)


def test_a_target_that_loses_to_a_loss_is_reported(forecast):
    men, targets = forecast.select(sex="male"), {"life_expectancy": {2040: 26}}
    with pytest.warns(jm.JaxmortWarning, match="only a penalty"):
        result = jm.calibrate(
            men,
            "drift",
            targets=targets,
            loss=lambda c: 1e4 * (c.log_rates[20, -1].mean() + 3) ** 2,
        )
    assert result.status()["status"].tolist() == ["weak"]


def test_an_option_of_the_model_is_recovered(elderly):
    def forecast_with(weight):
        model = jm.model("apc", weights={2012: weight})
        return jm.fit(model, elderly.select(sex="male")).forecast(to=2030, paths=20)

    wanted = {"life_expectancy": {2030: expectancy(forecast_with(0.1), 2030).item()}}
    result = jm.calibrate(forecast_with(0.9), "weights", targets=wanted)
    assert values(result.parameters(), "weights") == pytest.approx(0.1, abs=0.01)
    assert dict(result.forecast.fit.model.weights)[2012] == pytest.approx(0.1, abs=0.01)


def test_mistakes_are_named(forecast):
    usual, row = {"life_expectancy": {2040: 26}}, {"measure": "gini", "year": 2040, "value": 0.2}
    for free, options, message in (
        ("kappa", {"targets": usual}, "drift, volatility"),
        ("drift", {"targets": {"life_expectancy": {2090: 26}}}, "covers 2013-2075"),
        ("drift", {"targets": {"life_expectancy": {2040: -1}}}, "positive"),
        ("drift", {"targets": [row | {"population": "SWE"}]}, "SWE"),
        ("drift", {"targets": [row | {"cohort": 1950}]}, "one year or one cohort"),
        ("drift", {"targets": [row | {"interest": 0.02}]}, "interest"),
        ("drift", {"targets": [row | {"measure": "annuity", "age": 65}]}, "needs interest"),
        ("drift", {"targets": [row | {"quantile": 99.5}]}, "between 0 and 1"),
        ("drift", {"targets": usual, "years": 2050}, "plain numbers"),
        ("volatility", {"targets": usual}, "with a quantile"),
        ("drift", {"loss": lambda each: each.log_rates}, "one number"),
    ):
        with pytest.raises(jm.JaxmortError, match=message):
            jm.calibrate(forecast, free, **options)
    with pytest.raises(jm.JaxmortError, match="belong to a forecast"):
        jm.calibrate(forecast.fit, "drift", targets={"life_expectancy": 26})
    resampled = forecast.fit.forecast(to=2040, paths=10, innovations="resampled")
    with pytest.raises(jm.JaxmortError, match="innovations='normal'"):
        jm.calibrate(resampled, "drift", targets=usual)
