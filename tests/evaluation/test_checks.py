import warnings

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import simulated


@pytest.fixture(scope="module")
def fit(adults):
    return jm.fit("gompertz", adults.select(sex="male"))


def test_a_sound_forecast_passes_in_silence(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error", jm.JaxmortWarning)
        checks = fit.forecast(2060).checks()
    assert list(checks) == ["population", "sex", "check", "year", "value", "message"]
    assert checks.empty


@pytest.mark.parametrize(
    ("options", "check"),
    [
        ({"time_series": "no-drift"}, "reversal"),
        ({"to": 2032, "fixed": {"u": {2032: 110}}}, "pace"),
        ({"fixed": {"u": 90}}, "jump"),
        ({"fixed": {"c": {2060: 3}}}, "impossible_rate"),
        ({"window": 10}, "few_years"),
        ({"to": 2300, "window": 4}, "wide_interval"),
    ],
)
def test_each_fault_is_named_once(fit, options, check):
    with pytest.warns(jm.JaxmortWarning, match=check) as caught:
        forecast = fit.forecast(**{"to": 2060, "published": True} | options)
    assert len(caught) == 1
    assert forecast.checks()["check"].tolist().count(check) == 1


def test_faults_that_come_from_the_data():
    ages, years = np.arange(40, 100)[:, None], np.arange(40)
    steady = np.exp((ages - 80) / 10 - 0.01 * years) / 10

    def found(rates, exposure):
        data = simulated(rates, exposure, ages.ravel())
        return set(
            jm.fit("poisson-lee-carter", data).forecast(2050, published=True).checks()["check"]
        )

    assert "few_deaths" in found(steady, 30.0)
    assert "narrow_interval" in found(steady, 1e9)
    assert "shock" in found(steady * np.where(years == 39, 1.3, 1), 1e5)
    assert "decline" in found(steady[:, ::-1], 1e5)
    assert "falling_with_age" in found(steady * np.exp(-0.015 * years * (ages > 60)), 1e5)


def test_the_report_shows_them_before_the_plots(fit, tmp_path):
    jm.write_report(fit.forecast(2060, window=10), tmp_path / "page.html")
    assert "few_years" in (tmp_path / "page.html").read_text().split("<img")[0]


@pytest.mark.parametrize("options", [{"cohort": 2057}, {"age": [30, 65]}])
def test_arguments_that_would_mislead(fit, options):
    with pytest.raises(jm.JaxmortError):
        fit.forecast(2090, paths=2).measures(**options)
