"""Official assumptions, and the sensitivity of a forecast."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli.main import main
from tests.forecasting.test_options import every_family, forecast
from tests.forecasting.test_shocks import AGES, YEARS, with_shock
from tests.helpers import expectancy, simulated_cohorts


@every_family
def test_improvements_reach_the_rate_and_the_paths_keep_their_spread(family):
    usual, assumed = forecast(family), forecast(family, long_term_rate=0.015, convergence=10)
    later = assumed.improvements().query("year >= 2022")["improvement"]
    np.testing.assert_allclose(later, 0.015, atol=1e-3)
    spreads = (each.rates().eval("upper / lower") for each in (usual, assumed))
    np.testing.assert_allclose(*spreads, rtol=1e-9)


def test_they_move_from_the_current_ones_along_a_cubic_and_by_age():
    fit = jm.fit("poisson-lee-carter", with_shock({}))
    result = fit.forecast(2050, paths=10, long_term_rate={60: 0.01, 90: 0}, convergence=20)
    falls = -np.log1p(-jm.to_matrix(result.improvements()).to_numpy())
    share = np.minimum(np.arange(1, 30) / 20, 1)
    ultimate = -np.log1p(-np.interp(AGES, (60, 90), (0.01, 0)))[:, None]
    expected = ultimate + (0.02 - ultimate) * (1 - 3 * share**2 + 2 * share**3)
    np.testing.assert_allclose(falls, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["gompertz", "ensemble"])
def test_a_shock_still_fades(name):
    fit = jm.fit(name, with_shock({2020: 1.3, 2021: 1.2}))
    rate = -np.expm1(-0.02)
    rows = fit.forecast(2030, paths=4000, shock_years="auto", long_term_rate=rate).rates()
    trend = np.exp((rows["age"] - 80) / 10 - 0.02 * (rows["year"] - 1980)) / 10
    excess = jm.to_matrix(rows.assign(rate=np.log(rows["rate"] / trend)))
    changes = np.diff(excess)
    np.testing.assert_allclose(changes[:, 1:], changes[:, :-1] / 2, atol=2e-4)
    # The excess is over the model's own trend, and the ensemble's is slower at the oldest ages.
    for year in excess:
        np.testing.assert_allclose(
            excess.loc[:90, year], np.log(1.2) / 2 ** (year - 2021), atol=0.02
        )


@pytest.mark.slow
def test_the_rate_has_its_gradient():
    (series,) = with_shock({}).series

    def last(rate):
        options = {"paths": 4, "long_term_rate": rate, "convergence": 1}
        cells = series.deaths, series.exposures, AGES, YEARS
        return jm.simulate("lee-carter", *cells, 2031, **options).log_rates[:, -1].mean()

    assert float(jax.jit(jax.grad(last))(0.01)) == pytest.approx(-10 / 0.99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_rate": 1.5}, "write 0.015"),
        ({"long_term_rate": [0.01, 0.02]}, "each of the 60 ages"),
        ({"long_term_rate": np.nan}, "share"),
        ({"long_term_rate": 0.01, "convergence": 2050}, "at most 500"),
        ({"convergence": 20}, "Give that too"),
        ({"long_term_rate": 0.01, "life_expectancy": {2030: 45}}, "without them"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.fit("poisson-lee-carter", with_shock({})).forecast(2030, paths=4, **options)


def test_cohort_data_are_refused():
    with pytest.raises(jm.JaxmortError, match="period data"):
        jm.fit("gompertz", simulated_cohorts()).forecast(1930, paths=4, long_term_rate=0.01)


def test_each_row_of_a_sensitivity_is_the_forecast_that_it_names(denmark, tmp_path):
    data, options = denmark.select(ages=(60, 98)), {"paths": 20, "shock_years": [2012]}
    fit = jm.fit("ensemble", data)
    result = fit.forecast(2040, **options)
    others = {
        "nothing": result,
        "without the last year": jm.fit("ensemble", data.select(years=(None, 2011))).forecast(
            2040, **options
        ),
        "window=20": fit.forecast(2040, window=20, **options),
        "window=30": fit.forecast(2040, window=30, **options),
        "no shock years": fit.forecast(2040, paths=20, shock_years=()),
        "shock_years='auto'": fit.forecast(2040, paths=20),
        "without the reference": jm.fit(jm.model("ensemble", reference=None), data).forecast(
            2040, **options
        ),
    }
    table = result.sensitivity()
    assert table["varied"].unique().tolist() == list(others)
    for varied, rows in table.groupby("varied"):
        np.testing.assert_allclose(rows["value"], expectancy(others[varied], 2040), rtol=1e-9)
        np.testing.assert_allclose(rows["value"] - rows["change"], expectancy(result, 2040))
    jm.write_report(result, tmp_path / "report.html")
    assert "without the reference" in (tmp_path / "report.html").read_text()


def test_the_command_takes_both(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with_shock({}).to_frame().to_csv("data.csv", index=False)
    flags = "--long-term-rate 60=0.01,90=0 --convergence 2 --improvements --sensitivity --paths 4"
    with pytest.raises(SystemExit) as stop:
        main(f"forecast data.csv --model lee-carter --to 2025 --out out {flags}".split())
    assert stop.value.code == 0
    last = pd.read_csv("out/improvements.csv").query("year == 2025").set_index("age")
    np.testing.assert_allclose(last.loc[[40, 75, 99], "improvement"], [0.01, 0.005, 0], atol=1e-6)
    assert "window=20" in pd.read_csv("out/sensitivity.csv")["varied"].tolist()
