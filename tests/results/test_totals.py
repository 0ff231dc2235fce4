"""Totals over populations and sexes, against published totals and sums done in pandas."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import expectancy, values, warnings_of

CELLS = ["population", "sex", "year", "age"]


@pytest.fixture(scope="module")
def forecast(denmark):
    return jm.fit("lee-miller", denmark).forecast(2020, paths=30, correlate_sexes=True)


def summed_by_hand(draws, exposures):
    rows = draws.merge(exposures).eval("deaths = rate * exposure")
    sums = rows.groupby(["year", "age", "draw"])[["deaths", "exposure"]].sum()
    return sums["deaths"] / sums["exposure"]


@pytest.mark.parametrize(
    ("parts", "whole"),
    [(["DEUTE", "DEUTW"], "DEUTNP"), (["GBRTENW", "GBR_SCO", "GBR_NIR"], "GBR_NP")],
)
def test_parts_add_to_the_hmds_own_total(hmd, parts, whole):
    recent = hmd.select(years=(1990, 2017), open_age=100)
    total = recent.select(population=parts).aggregate(over="population", name=whole)
    published = recent.select(population=whole)
    ours, theirs = (each.to_frame().set_index(CELLS) for each in (total, published))
    # The HMD estimates each population's exposures, and its oldest deaths, on their own.
    ratios = (ours / theirs).query("age < 80")
    np.testing.assert_allclose(ratios["deaths"], 1, rtol=5e-3)
    np.testing.assert_allclose(ratios["exposure"], 1, rtol=1e-2)
    of_parts = jm.observed(recent.select(population=parts)).aggregate("population")
    for table in (jm.life_table(total), of_parts.life_table()):
        errors = (table["ex"] - jm.life_table(published)["ex"])[table["age"] == 0]
        assert errors.abs().max() < 0.02


def test_a_totals_interval_is_that_of_the_summed_draws(denmark, forecast):
    last = denmark.select(years=2012).to_frame()[["sex", "age", "exposure"]]
    rates = summed_by_hand(forecast.draws("rates"), last)
    total, messages = warnings_of(lambda: forecast.aggregate(over="sex"))
    assert messages == []
    bounds = rates.groupby(["year", "age"]).quantile([0.5, 0.1, 0.9]).unstack()
    np.testing.assert_allclose(total.rates()[["rate", "lower", "upper"]], bounds, rtol=1e-10)
    by_path = rates.loc[2020].unstack().to_numpy()
    tables = jm.from_arrays(1e6 * by_path, 0 * by_path + 1e6, denmark.series[0].ages, range(30))
    lived = values(jm.measures(tables), "life_expectancy")
    assert expectancy(total, 2020, "lower") == pytest.approx(np.quantile(lived, 0.1), abs=1e-6)
    assert total.checks().empty
    assert len(total.plot().axes) == 2


def test_given_exposures_are_joined_to_the_last_observed_ones(denmark, forecast):
    last = denmark.select(years=2012).to_frame()
    given = last.assign(
        year=2016, exposure=last["exposure"] * np.where(last["sex"] == "male", 5, 1)
    )
    total = forecast.aggregate("sex", exposures=given).draws("rates")
    for year, factor in ((2014, 3), (2020, 5)):
        weights = last.assign(
            year=year, exposure=last["exposure"] * np.where(last["sex"] == "male", factor, 1)
        )
        by_hand = summed_by_hand(
            forecast.draws("rates"), weights[["sex", "year", "age", "exposure"]]
        )
        np.testing.assert_allclose(
            total[total["year"] == year].sort_values(["age", "draw"])["rate"], by_hand
        )
    for wrong, cause in ((given[1:], "each of the ages"), (last, "no year after"), (3, "a table")):
        with pytest.raises(jm.JaxmortError, match=cause):
            forecast.aggregate("sex", exposures=wrong)


def test_a_fit_and_its_bootstrap_add_up_their_expected_deaths(adults):
    fit = jm.fit("gompertz", adults)
    intervals = fit.bootstrap(20)
    expected = fit.residuals().groupby(["year", "age"])["expected"].sum()
    np.testing.assert_allclose(fit.aggregate("sex").residuals()["expected"], expected)
    by_hand = summed_by_hand(intervals.draws("rates"), adults.to_frame())
    upper = by_hand.groupby(["year", "age"]).quantile(0.9)
    np.testing.assert_allclose(intervals.aggregate("sex").rates()["upper"], upper)


@pytest.mark.parametrize("options", [{"published": True}, {"correlate_sexes": False}])
def test_independent_paths_are_warned_of(denmark, options):
    forecast = jm.fit("lee-miller", denmark).forecast(2020, paths=30, **options)
    with pytest.warns(jm.JaxmortWarning, match="drawn independently.*correlate_sexes"):
        forecast.aggregate("sex")


def test_a_total_refuses_what_needs_parameters(forecast, tmp_path):
    total = forecast.aggregate("sex")
    for call in (
        total.parameters,
        total.sensitivity,
        total.fit.parameters,
        lambda: total.decompose(2013, 2020),
        lambda: total.fit.forecast(2030),
        lambda: total.fit.bootstrap(4),
        lambda: total.fit.save(tmp_path / "total"),
    ):
        with pytest.raises(jm.JaxmortError, match="aggregate afterwards"):
            call()


def test_parts_that_differ(denmark):
    women, men = denmark.series

    def total(*series, over="sex"):
        return jm.MortalityData(series).aggregate(over)

    with pytest.warns(jm.JaxmortWarning, match="common years, 1980-2012"):
        assert total(women, men.take_years(men.years >= 1980)).series[0].years[0] == 1980
    for series, over, cause in (
        ((women, men.folded(90)), "sex", "different ages"),
        ((women,), "sex", "lack DNK male"),
        ((women, men, replace(men, population="B")), "population", "lack B female"),
        ((replace(women, counted=False), men), "sex", "rates alone"),
    ):
        with pytest.raises(jm.JaxmortError, match=cause):
            total(*series, over=over)
    late = jm.fit("lee-miller", jm.MortalityData((women, men.take_years(men.years < 2012))))
    with pytest.raises(jm.JaxmortError, match="jump_off_year=2011"):
        late.forecast(2020, paths=10).aggregate("sex")
    assert len(late.forecast(2020, paths=10, jump_off_year=2011).aggregate("sex").status()) == 1


@pytest.fixture(scope="module")
def states(shared):
    data = jm.read(shared / "data/regions/australia_states.csv.gz")
    return data.select(population=["NSW", "VIC", "QLD"])


def paths_of_men(forecast, year):
    rows = forecast.select(sex="male").draws("parameters").query("year == @year")
    return rows.pivot(index="draw", columns="population", values="value")


@pytest.mark.slow
def test_populations_move_together_as_their_past_changes_did(states):
    forecast = jm.fit("ensemble", states).forecast(2010)
    past = jm.measures(states).query("measure == 'life_expectancy'")
    changes = past.pivot_table("value", "year", "population").diff()
    together = paths_of_men(forecast, 2010)
    shrunk = changes.corr().loc["NSW", "VIC"] * 5 / 6
    assert together.corr().loc["NSW", "VIC"] == pytest.approx(shrunk, abs=0.1)
    alone = jm.fit("ensemble", states.select(population="VIC")).forecast(2010)
    np.testing.assert_allclose(paths_of_men(alone, 2010)["VIC"], together["VIC"], atol=1e-8)


@pytest.mark.slow
def test_regions_keep_bounded_gaps_about_their_nations_forecast(states):
    forecast = jm.fit(jm.model("ensemble", regions=True), states).forecast(2103, paths=400)
    gaps = [paths_of_men(forecast, year).eval("NSW - VIC") for year in (2033, 2078, 2103)]
    # The gap stayed within -2.1 to 0 for 54 years.
    assert -2.1 < gaps[0].quantile(0.1) < -0.8 < 0 < gaps[0].quantile(0.9) < 1
    assert gaps[2].std() < 1.15 * gaps[1].std()
    nation = jm.fit("ensemble", states.aggregate("population")).forecast(2033)
    total = forecast.aggregate("population")
    for column in ("value", "lower", "upper"):
        np.testing.assert_allclose(
            expectancy(total, 2033, column), expectancy(nation, 2033, column), atol=0.5
        )


def test_a_total_is_not_added_to_its_parts(hmd):
    germany = hmd.select(population=["DEUTNP", "DEUTE", "DEUTW"], years=(1990, 2010))
    with pytest.raises(jm.JaxmortError, match="DEUTNP is the total"):
        germany.aggregate("population")
    baseline = jm.fit("lee-carter", germany.select(years=(None, 2008))).forecast(2010, paths=10)
    with pytest.raises(jm.JaxmortError, match="DEUTNP is the total"):
        baseline.excess(germany, over=["population", "sex"])
    cells = germany.select(population=["DEUTNP", "DEUTE"]).to_frame().replace("DEUTNP", "Total")
    with pytest.raises(jm.JaxmortError, match="Total is the total"):
        jm.from_frame(cells).aggregate("population")
