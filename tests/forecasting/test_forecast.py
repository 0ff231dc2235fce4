import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxmort as jm
from jaxmort.results import intervals
from tests.helpers import values


@pytest.fixture(scope="module")
def fit(denmark):
    return jm.fit("poisson-lee-carter", denmark.select(sex="male"))


@pytest.fixture(scope="module")
def kappa(fit):
    return values(fit.parameters(), "kappa")


def test_intervals_match_the_closed_form(fit, kappa):
    last = fit.forecast(2042, paths=20_000).parameters().query("year == 2042").iloc[0]
    changes = np.diff(kappa)
    exact = stats.norm(
        kappa[-1] + 30 * changes.mean(), changes.std(ddof=1) * np.sqrt(30 + 900 / 38)
    )
    np.testing.assert_allclose(
        exact.cdf(last[["lower", "value", "upper"]].tolist()), [0.1, 0.5, 0.9], atol=0.005
    )


@pytest.mark.parametrize(
    ("options", "start", "end"),
    [
        ({"window": 11}, -11, -1),
        ({"window": (1980, 2012)}, 6, -1),
        ({"jump_off_year": 2009}, 0, -4),
        ({"exclude_years": [1974, 1990, 2012]}, 1, -2),
    ],
)
def test_the_trend_uses_the_chosen_years(fit, kappa, options, start, end):
    drift = (kappa[end] - kappa[start]) / (end % 39 - start % 39)
    path = values(fit.forecast(2030, published=True, **options).parameters(), "kappa")
    np.testing.assert_allclose(path, kappa[end] + drift * np.arange(1, 18 - end))


def test_observed_jump_off_without_drift_stays_at_the_observed_rates(fit):
    rates = (
        fit.forecast(2014, jump_off="observed", time_series="no-drift")
        .rates()
        .query("year == 2014")
    )
    cells = fit.data.to_frame().query("year == 2012")
    some = cells["deaths"].to_numpy() > 0
    np.testing.assert_allclose(
        rates["rate"][some], (cells["deaths"] / cells["exposure"])[some], rtol=1e-4
    )


def test_a_fixed_path(adults):
    fit = jm.fit("gompertz", adults.select(sex="male"))
    table = fit.forecast(2022, fixed={"u": {2022: 90}}).parameters()
    line = np.linspace(values(fit.parameters(), "u")[-1], 90, 11)[1:]
    np.testing.assert_allclose(values(table, "u", "lower"), line)
    assert (values(table, "c", "lower") < values(table, "c", "upper")).all()


def test_refits_add_the_uncertainty_of_the_age_pattern(fit):
    def width(**options):
        row = fit.forecast(2013, **options).rates().query("age == 8").iloc[0]
        return row["upper"] / row["lower"] - 1

    assert width(refits=100, paths=10) > 1.1 * width()


def test_measures_are_computed_path_by_path(fit):
    forecast = fit.forecast(2015, refits=3, paths=4)
    rates = forecast.draws("rates").query("year == 2015 and draw == 9")["rate"]
    own = jm.measures(
        jm.from_arrays(rates * 1e9, np.full(100, 1e9), [*range(99), "99+"], 2015, sex="male")
    )
    np.testing.assert_allclose(
        forecast.draws().query("year == 2015 and draw == 9")["value"], own["value"]
    )


def test_draws_too_large_to_keep_are_made_again(fit, monkeypatch):
    kept = fit.forecast(2020, refits=4, paths=6)
    monkeypatch.setattr(intervals, "_KEPT_BYTES", 0)
    dropped = fit.forecast(2020, refits=4, paths=6)
    for table in ("rates", "draws"):
        pd.testing.assert_frame_equal(getattr(kept, table)(), getattr(dropped, table)())


def test_a_longer_horizon_or_other_series_leave_the_paths_alone(fit, denmark):
    both = (
        jm.fit("poisson-lee-carter", denmark)
        .forecast(2050)
        .measures()
        .query("sex == 'male' and year <= 2020")
    )
    np.testing.assert_allclose(fit.forecast(2020).measures()["upper"], both["upper"])


def test_cohort_tables_follow_the_diagonals(fit):
    forecast = fit.forecast(2050, past="fitted")
    table = forecast.life_table(cohort=True, age=65).query("cohort == 1940")
    period = pd.concat([fit.rates(), forecast.rates()]).query("age >= 65 and year - age == 1940")
    np.testing.assert_allclose(table["mx"], period["rate"])
    row = forecast.measures(cohort=True, age=65).query("cohort == 1940").iloc[0]
    assert row["lower"] < row["value"] < row["upper"]
    assert row["value"] == pytest.approx(table["ex"].iloc[0], abs=0.03)


def test_kannisto_extension_continues_kannistos_law(adults):
    fit = jm.fit("kannisto", adults.select(sex="male", years=2000))
    u, c = fit.parameters()["value"]
    np.testing.assert_allclose(
        fit.rates(extend_to=130)["rate"], special.expit((np.arange(30, 131) - u) / c)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2000}, "not in its future"),
        ({"to": 2030, "window": 4, "time_series": "var-trend"}, "Too few years"),
        ({"to": 2030, "time_series": "arma"}, "Did you mean 'arima'"),
        ({"to": 2030, "fixed": {"kappa": [1, 2]}}, "18 numbers"),
        ({"to": 2030, "fixed": {"alpha": 1}}, "Unknown parameter"),
    ],
)
def test_mistakes(fit, options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        fit.forecast(**options)


def test_gaps_in_the_years(adults):
    with pytest.raises(jm.JaxmortError, match="jumps from 1982 to 1990"):
        jm.fit("gompertz", adults.select(years=[1980, 1981, 1982, 1990, 1991])).forecast(2000)


def test_five_year_periods_step_by_five(shared):
    data = jm.read((shared / "data/hmd-kinds").glob("LUX.*s_5x5.txt"))
    measures = jm.fit("poisson-lee-carter", data).forecast(2030).measures()
    assert measures["year"].unique().tolist() == [2020, 2025, 2030]
    assert measures["value"].notna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "population", "sex", "first"),
    [
        ("stad", "LUX", "male", 30),
        ("3c-stad", "KOR", "female", 0),
        ("3c-slc", "USA", "male", 0),
        ("p-spline-2d", "USA", "male", 0),
    ],
)
def test_default_processes_carry_the_gains_on(hmd, name, population, sex, first):
    data = hmd.select(population=population, sex=sex, years=(1970, 2019), ages=(first, 110))
    fit, now = jm.fit(name, data), values(jm.measures(data), "life_expectancy")[-1]
    end = fit.forecast(2070, paths=100).measures().query("measure == 'life_expectancy'").iloc[-1]
    assert now + 3 < end["value"] < now + 17
    assert 2 < end["upper"] - end["lower"] < 30
    if name == "3c-slc":
        beta = values(fit.parameters(), "beta_early_adult")
        assert beta[35:61].max() < beta[20:26].max() + 0.01


@pytest.mark.parametrize("name", ["gompertz", "stad"])
def test_an_open_group_is_the_ages_that_it_holds(name):
    ages = np.arange(30, 121)
    rates = np.exp((ages[:, None] - [80, 81, 82]) / 10) / 10
    exposures = 1e6 * np.exp(rates - rates.cumsum(axis=0)) * -np.expm1(-rates) / rates
    data = jm.from_arrays(rates * exposures, exposures, ages, [1, 2, 3]).select(open_age=90)
    fitted = jm.fit(name, data).rates().query("age >= 89")["rate"]
    observed = data.to_frame().query("age >= 89").eval("deaths / exposure")
    np.testing.assert_allclose(fitted, observed, rtol=1e-6 if name == "gompertz" else 0.03)
