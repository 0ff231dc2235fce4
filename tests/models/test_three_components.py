from dataclasses import replace

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.inference import bootstrap
from tests.helpers import values

CASES = [("CHE", "male", 8125.0), ("SWE", "female", 7873.2)]


@pytest.mark.parametrize(("population", "sex", "deviance"), CASES)
def test_sse_against_the_authors(paper_data, reference, population, sex, deviance):
    fit = jm.fit("sse", paper_data(population).select(sex=sex, years=(1950, 2016)))
    assert fit.summary()["deviance"].item() == pytest.approx(deviance, rel=0.01)
    theirs = np.exp(
        reference("sse_components").query("population == @population").iloc[:, 4:].to_numpy().T
    )
    table = fit.components()
    ours = table["rate"].to_numpy().reshape(3, -1)
    for own, other in zip(ours, theirs, strict=True):
        matters = other > 0.1 * np.nansum(theirs, axis=0)
        assert np.abs(np.log(own[matters] / other[matters])).mean() < 0.05
    childhood, hump, old = ours.reshape(3, 67, 111)
    assert (np.diff(np.log(childhood[:, :51])) < 0).all()
    assert (np.diff(np.log(hump[:, 1:81]), 2) < 1e-4).all()
    assert (np.diff(np.log(old[:, 1:])) > 0).all()
    np.testing.assert_allclose(table.groupby("year")["dx"].sum(), 100_000)


@pytest.mark.parametrize(("population", "sex", "_"), CASES)
@pytest.mark.slow
def test_three_component_stad_against_the_authors(paper_data, reference, population, sex, _):
    fit = jm.fit("3c-stad", paper_data(population).select(sex=sex, years=(1950, 2016)))
    theirs, table = reference("3c_stad").query("population == @population"), fit.parameters()
    assert fit.summary()["deviance"].item() <= 1.02 * theirs["deviance"].sum()
    for name in fit.model.components:
        np.testing.assert_allclose(
            values(table, f"mass_{name}"), theirs[f"mass_{name}"], atol=0.002
        )
    assert np.abs(values(fit.measures(), "life_expectancy") - theirs["e0_observed"]).mean() < 0.12


@pytest.fixture(scope="module")
def swiss(paper_data):
    return jm.fit("3c-slc", paper_data("CHE").select(ages=(0, 100), years=(1960, 2016)))


def test_three_component_lee_carter_keeps_its_own_recorded_deviances(swiss):
    np.testing.assert_allclose(swiss.summary()["deviance"], [6451, 6835], rtol=1e-3)
    np.testing.assert_allclose(swiss.summary()["ed"], [285, 288], rtol=5e-3)


def test_three_component_lee_carter_against_the_thesis(swiss):
    summary, men = swiss.summary(), swiss.select(sex="male")
    assert (summary["deviance"] < [7312, 8116]).all()
    assert (summary["ed"] < [317, 316]).all()
    whole = values(men.measures(), "life_expectancy")
    for removed, gain in ((["early_adult"], 0.66), (["early_adult", "childhood"], 1.60)):
        assert (
            values(men.measures(without=removed), "life_expectancy") - whole
        ).mean() == pytest.approx(gain, abs=0.15)
    forecast = men.forecast(2050, time_series="published")
    assert values(forecast.measures(), "life_expectancy")[-1] == pytest.approx(86.37, abs=0.5)
    assert set(forecast.components()["component"]) == set(men.model.components)


@pytest.mark.slow
def test_components_keep_their_roles_in_a_bootstrap(swiss):
    intervals = swiss.select(sex="female").bootstrap(6)
    assert intervals.status()["n_failed"].item() == 0
    total = intervals.draws("rates")
    hump = intervals.draws("rates", without=["childhood", "senescent"])
    peaks = hump.loc[hump.groupby(["year", "draw"])["rate"].idxmax(), "age"]
    assert peaks.between(12, 40).all()
    for age, name in ((0, "childhood"), (70, "senescent")):
        rest = intervals.draws("rates", without=name)["rate"] / total["rate"]
        assert rest[total["age"] == age].max() < 0.2


@pytest.mark.parametrize(("population", "sex"), [("LVA", "female"), ("POL", "male")])
@pytest.mark.slow
def test_the_hump_does_not_follow_a_crisis_into_middle_age(hmd, population, sex):
    fit = jm.fit("3c-slc", hmd.select(population=population, sex=sex, ages=(0, 100)))
    hump = fit.rates(without=["childhood", "senescent"])
    assert hump.loc[hump.groupby("year")["rate"].idxmax(), "age"].between(12, 40).all()


@pytest.mark.slow
def test_senescence_does_not_take_over_childhood_in_a_forecast(hmd):
    fit = jm.fit("3c-slc", hmd.select(population="KOR", sex="female", ages=(0, 100)))
    future = fit.forecast(2070, paths=20).rates().query("year == 2070 and age < 15")
    last = fit.rates().query("year == year.max() and age < 15")
    assert (future["rate"].to_numpy() < last["rate"].to_numpy()).all()


@pytest.mark.slow
def test_one_year_and_two_components(denmark):
    single = jm.fit("sse", denmark.select(sex="male", years=2000))
    assert single.summary()["deviance"].item() < 200
    two = jm.fit(jm.model("3c-slc", early_adult=False), denmark.select(sex="female"))
    assert two.summary()["n_failed"].item() == 0
    assert set(two.components()["component"]) == {"childhood", "senescent"}


@pytest.mark.slow
def test_hidden_components_do_not_run_away_in_a_forecast(hmd):
    fit = jm.fit("sse", hmd.select(population="HRV", sex="female", ages=(0, 98)))
    assert 75 < values(fit.forecast(2070, paths=10).measures(), "life_expectancy")[-1] < 95


@pytest.mark.parametrize("name", ["sse", "3c-stad", "3c-slc"])
def test_unsuitable_data(adults, denmark, name):
    with pytest.raises(jm.JaxmortError, match="from 0 to at least 80"):
        jm.fit(name, adults)
    if name != "sse":
        with pytest.raises(jm.JaxmortError, match="years of data"):
            jm.fit(name, denmark.select(years=(2000, 2001)))


@pytest.mark.slow
def test_the_dimension_of_a_long_sse_is_the_trace_of_its_hat_matrix(hmd):
    # From a dense solve of the same 3,567 equations.
    fit = jm.fit("sse", hmd.select(population="NOR", sex="male", years=(1950, None)))
    assert fit.summary()["ed"].item() == pytest.approx(314.234, abs=0.01)


@pytest.mark.slow
def test_where_refits_start_does_not_move_them(swiss, monkeypatch):
    fit = swiss.select(sex="male")
    usual = fit.bootstrap(4).draws("measures").query("measure == 'life_expectancy'")["value"]
    monkeypatch.setattr(bootstrap, "_centre_of_refits", lambda *given: given[2].parameters)
    plain = fit.bootstrap(4).draws("measures").query("measure == 'life_expectancy'")["value"]
    assert 0 < np.abs(usual - plain).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "populations", "sex", "first"),
    [("3c-slc", ["FRATNP", "PRT", "RUS"], "male", 1980), ("sse", ["LTU", "LUX"], "female", 1985)],
)
def test_rounding_does_not_move_a_fit(hmd, monkeypatch, name, populations, sex, first):
    data = hmd.select(population=populations, sex=sex, years=(first, 2014), ages=(0, 100))
    nudged = [replace(each, exposures=each.exposures * (1 + 1e-14)) for each in data.series]
    rates = []
    for route, series in (("never", data.series), ("always", data.series), ("always", nudged)):
        monkeypatch.setenv("JAXMORT_COMPILE", route)
        rates.append(jm.fit(name, jm.MortalityData(tuple(series))).rates()["rate"])
    np.testing.assert_allclose(rates[1:], [rates[0]] * 2, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("time_series", [None, "published", "random-walk"])
def test_rounding_does_not_move_the_seeded_paths_of_sse(hmd, monkeypatch, time_series):
    data = hmd.select(population="NZL_MA", sex="male", years=(1980, 2014), ages=(0, 100))
    tables = []
    for route in ("never", "always"):
        monkeypatch.setenv("JAXMORT_COMPILE", route)
        forecast = jm.fit("sse", data).forecast(2050, paths=100, time_series=time_series)
        tables.append(forecast.rates()[["rate", "lower", "upper"]])
    np.testing.assert_allclose(*tables, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::jaxmort.JaxmortWarning")
def test_correlating_the_sexes_keeps_the_width_of_sses_intervals(denmark):
    fit = jm.fit("sse", denmark.select(years=(1980, 2012), ages=(0, 98)))
    widths = []
    for correlate in (False, True):
        rates = fit.forecast(2030, paths=2000, correlate_sexes=correlate).rates()
        rows = rates.query("year == 2030 and age in (50, 70, 90)")
        widths.append(np.log(rows["upper"] / rows["lower"]))
    np.testing.assert_allclose(*widths, rtol=0.12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxmort.JaxmortWarning")
def test_refits_of_a_small_population_end_at_the_same_minima_on_every_route(hmd, monkeypatch):
    data = hmd.select(population="ISL", sex="female", years=(1980, 2014), ages=(0, 100))
    draws = []
    for route in ("never", "always"):
        monkeypatch.setenv("JAXMORT_COMPILE", route)
        draws.append(jm.fit("sse", data).bootstrap(16, method="residual").draws("parameters"))
    np.testing.assert_allclose(*(each["value"] for each in draws), atol=1e-9)
