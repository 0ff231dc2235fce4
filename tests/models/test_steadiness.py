"""The STAD models where the mode is flat or double, and C-STAD's young cohorts."""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import expectancy, values, warnings_of


@pytest.fixture(scope="module")
def us_men(hmd):
    return hmd.select(population="USA", sex="male", ages=(30, 110), years=(1960, 2019))


def test_the_shift_of_a_flat_mode_follows_observed_life_expectancy(us_men):
    fit, observed = jm.fit("stad", us_men), values(jm.measures(us_men), "life_expectancy")
    assert values(fit.parameters(), "steadied") == 1
    assert np.abs(np.diff(values(fit.parameters(), "s") - observed)).max() < 1
    effects = fit.decompose(1979, 1981).set_index("effect")["value"]
    # The shift that maximises the likelihood adds 0.40 years.
    assert effects["shift"] == pytest.approx(0.40, abs=0.25)
    assert fit.status()["status"].item() == "converged"


@pytest.mark.slow
def test_the_papers_estimator_remains_and_its_leap_is_flagged(us_men):
    fit, messages = warnings_of(lambda: jm.fit(jm.model("stad", steady=False), us_men))
    assert fit.decompose(1979, 1981)["value"][0] == pytest.approx(4.70, abs=0.01)
    assert fit.status()["status"].item() == "weak"
    assert "shift leaps" in messages[0]


@pytest.mark.slow
def test_a_pure_shift_of_a_double_peak_is_recovered():
    ages, shifts = np.arange(30.0, 121), np.linspace(0, 3, 12)
    # The two peaks are equally high, and take turns at being a little higher.
    tilt = 0.02 * (-1) ** np.arange(12)
    peaks = [np.exp(-(((ages[:, None] - shifts - at) / 6) ** 2) / 2) for at in (71, 83)]
    deaths = (1 + tilt) * peaks[0] + (1 - tilt) * peaks[1] + 0.02 * (ages[:, None] - shifts < 80)
    lived = np.cumsum(deaths[::-1], axis=0)[::-1] - deaths / 2
    data = jm.from_arrays(1e5 * deaths[:70], 1e5 * lived[:70], ages[:70], 2000 + np.arange(12))
    steady, exact = (
        values(jm.fit(jm.model("stad", steady=each), data).parameters(), "s")
        for each in (True, False)
    )
    # Every other year has the same shape, and so differs by the shift alone.
    np.testing.assert_allclose(steady[2:] - steady[:-2], shifts[2:] - shifts[:-2], atol=0.05)
    assert np.abs(np.diff(steady - shifts)).max() < np.abs(np.diff(exact - shifts)).max() / 3


@pytest.mark.slow
def test_a_bootstrap_holds_its_own_estimate(us_men):
    intervals = jm.fit("stad", us_men).bootstrap(32, level=0.95)
    for table in (intervals.measures(), intervals.decompose(1970, 2017)):
        assert table["value"].between(table["lower"], table["upper"]).all()
        assert (table["lower"] < table["upper"]).all()


@pytest.mark.slow
def test_young_cohorts_change_smoothly_into_the_forecast(hmd):
    periods = hmd.select(population="FRATNP", sex="female", years=(1900, None))
    fit = jm.fit("c-stad", periods.to_cohorts().select(ages=(40, 110), cohorts=(1860, 1980)))
    forecast = fit.forecast(1990, paths=400)
    fitted, ahead = (
        each.measures().query("measure == 'life_expectancy' and cohort >= 1945").dropna()
        for each in (fit, forecast)
    )
    assert fit.status()["status"].item() == "converged"
    for table in (fitted, ahead):
        assert table["value"].diff().iloc[1:].between(-0.3, 0.6).all()
    assert ahead["value"].to_numpy()[: len(fitted)] == pytest.approx(fitted["value"], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "ages", "years", "options", "check"),
    [
        ("renshaw-haberman", (55, 89), (1961, 2018), {}, "old_age_pace"),
        ("m6", (55, 89), (1961, 2018), {"time_series": {"gamma": jm.ARIMA(2, 0, 0)}}, "reversal"),
        ("poisson-lee-carter", (55, 89), (1961, 2018), {}, None),
    ],
)
def test_checks_of_old_age(hmd, model, ages, years, options, check):
    data = hmd.select(population="GBRTENW", sex="female", ages=ages, years=years)
    checks = jm.fit(model, data).forecast(2070, paths=100, published=True, **options).checks()
    assert checks["check"].tolist() == [check] * bool(check)


def test_men_who_come_to_outlive_women_are_flagged(hmd):
    data = hmd.select(population="GBR_NP", ages=(30, 110), years=(1960, 2019))
    fit = jm.fit("stad", data)
    usual = {trend.names[0]: trend.process for trend in fit.model.trends()}
    usual["b_upper"] = usual["b_lower"]
    for to, is_flagged in ((2025, False), (2200, True)):
        forecast = fit.forecast(to, paths=20, window=40, published=True, time_series=usual)
        women, men = expectancy(forecast, to)
        assert (men > women) == is_flagged
        assert ("sex_crossover" in forecast.checks()["check"].tolist()) == is_flagged
