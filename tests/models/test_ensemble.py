from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.models.ensemble.estimation import estimated_reference
from jaxmort.models.ensemble.reference import UNITS, is_world_shock, world
from tests.helpers import expectancy, warnings_of
from tools.reference import reference_data


@pytest.fixture(scope="module")
def data(hmd):
    return hmd.select(
        population=["JPN", "RUS", "ISL", "SWE", "USA"], sex="male", open_age=90, years=(1980, 2019)
    )


@pytest.mark.slow
def test_profiles_rise_smoothly_and_a_turbulent_past_widens_the_fan(data):
    past = data.select(years=(1980, 2009))
    forecast = jm.fit("ensemble", past).forecast(2039, paths=200, published=True)
    draws = (
        np.log(forecast.draws("rates").query("year == 2039 and age >= 30")["rate"])
        .to_numpy()
        .reshape(5, 200, 61)
    )
    assert (np.diff(draws) > 0).all()
    # The median of a few paths is rough by chance.
    many = jm.fit("ensemble", past).forecast(2039)
    central = (
        np.log(many.rates().query("year == 2039 and 30 <= age < 90")["rate"])
        .to_numpy()
        .reshape(5, 60)
    )
    assert np.abs(np.diff(central, 2)).max() < 0.05
    widths = (
        forecast.measures()
        .query("measure == 'life_expectancy' and year == 2039")
        .set_index("population")
    )
    assert (widths["upper"] - widths["lower"]).idxmax() == "RUS"


def test_nothing_after_the_origin_comes_from_any_population(data):
    frame = data.to_frame()
    frame.loc[frame["year"] > 2009, "deaths"] *= 2

    def forecasts(data):
        model = jm.model("ensemble", reference=data)
        result = jm.backtest(model, data, origins=2009, horizon=30, paths=40)
        return result.forecasts()[["value", "lower", "upper"]]

    pd.testing.assert_frame_equal(forecasts(data), forecasts(jm.from_frame(frame)))


def test_the_default_does_not_depend_on_the_other_populations(data):
    together = jm.fit("ensemble", data).forecast(2050, paths=40).select(population="SWE")
    alone = jm.fit("ensemble", data.select(population="SWE")).forecast(2050, paths=40)
    pd.testing.assert_frame_equal(alone.measures(), together.measures(), rtol=1e-9)


def steady(gain, exposure=1e6, name="A", last=2012, losses=()):
    """Gompertz mortality whose deaths shift by `gain` years a year, less any `losses` by year."""
    ages, years = np.arange(30, 106), np.arange(1970, last + 1)
    modes = 78 + gain * (years - 1970) - np.array([dict(losses).get(year, 0) for year in years])
    rates = np.exp((ages[:, None] - modes) / 10) / 10
    cells = exposure * rates, np.full(rates.shape, exposure)
    return jm.from_arrays(*cells, ages, years, population=name)


def joined(*parts):
    return jm.from_frame(pd.concat(each.to_frame() for each in parts))


def gain_over_ten_years(data, **options):
    forecast = jm.fit(jm.model("ensemble", **options), data).forecast(2022, paths=40)
    return (expectancy(forecast, 2022) - expectancy(jm.observed(data), 2012)).item()


def test_the_gain_is_the_references_and_a_small_member_tells_little():
    own, slow = steady(0.2), steady(0.1, name="slow")
    assert gain_over_ten_years(own, reference=None) == pytest.approx(2, abs=0.1)
    assert gain_over_ten_years(own, reference=slow, sharing=1) == pytest.approx(1, abs=0.1)
    # The series' own surplus of 0.1 a year counts half, and fades over ten years.
    surplus = 0.05 * np.exp(-np.arange(1, 11) / 10).sum()
    assert gain_over_ten_years(own, reference=slow, sharing=0.5) == pytest.approx(
        1 + surplus, abs=0.1
    )
    villages = [steady(0.15, exposure=1, name=name) for name in "BCD"]
    group = joined(slow, *villages)
    assert gain_over_ten_years(own, reference=group, sharing=1) == pytest.approx(1, abs=0.1)


def test_a_group_as_the_reference_is_saved_with_the_fit(tmp_path):
    fit = jm.fit(jm.model("ensemble", reference=steady(0.1)), steady(0.2))
    fit.save(tmp_path / "fit.jaxmort")
    first, again = (
        each.forecast(2030, paths=10) for each in (fit, jm.load(tmp_path / "fit.jaxmort"))
    )
    pd.testing.assert_frame_equal(first.measures(), again.measures())


def test_later_years_tell_a_lasting_loss_from_a_passing_one():
    def in_2040(*losses):
        data = steady(0.2, last=2009 + len(losses), losses=[*enumerate(losses, 2010)])
        return jm.fit("ensemble", data).forecast(2040, paths=200)

    calm, struck = expectancy(in_2040(), 2040), in_2040(2)
    passed, lasted = (expectancy(in_2040(*each), 2040) for each in ((2, 0.3, 0), (2, 2, 2)))
    assert lasted < expectancy(struck, 2040) - 0.2 < passed - 0.3
    assert passed == pytest.approx(calm, abs=0.3)
    # The paths recover at their own speeds, so the first year is far less certain than usual.
    widths = [
        np.diff([expectancy(each, 2011, side).item() for side in ("lower", "upper")])
        for each in (struck, in_2040(0))
    ]
    assert widths[0] > 5 * widths[1]


def test_a_small_excess_is_a_shock_only_in_a_year_that_the_world_knows_as_one():
    for year, found in ((2020, "2020"), (2018, "")):
        fit = jm.fit("ensemble", steady(0.2, last=year, losses=[(year, 0.3)]))
        assert fit.forecast(2030, paths=10).status()["shock_years"].item() == found


def test_lithuanias_pandemic_is_found(hmd):
    data = hmd.select(population="LTU", open_age=90, years=(1980, None))
    before, after = (
        jm.fit("ensemble", data.select(years=(None, last))).forecast(2070, paths=100)
        for last in (2019, 2020)
    )
    assert after.status()["shock_years"].str.endswith("2020").all()
    np.testing.assert_allclose(expectancy(after, 2070), expectancy(before, 2070), atol=0.7)


def test_rates_alone_in_five_year_periods_need_no_counts(shared):
    countries = jm.read(shared / "data/world/wpp2019_mx_5x5_estimates.csv.gz")
    data = countries.select(population=["UN356", "UN646"])
    fit = jm.fit("ensemble", data)
    forecast, said = warnings_of(lambda: fit.forecast(2050, paths=100))
    assert not said
    # India gains steadily, and Rwanda goes on from its recovery.
    gains = expectancy(forecast, 2020) - expectancy(jm.observed(data), 2015)
    assert ((gains > 0.5) & (gains < 4)).all()
    scaled = [
        replace(each, deaths=99 * each.deaths, exposures=99 * each.exposures)
        for each in data.series
    ]
    again = jm.fit("ensemble", replace(data, series=tuple(scaled))).forecast(2050, paths=100)
    np.testing.assert_allclose(again.rates()["rate"], forecast.rates()["rate"], rtol=1e-6)


def test_a_hump_from_a_war_does_not_raise_the_older_ages(shared):
    countries = jm.read(shared / "data/world/wpp2019_mx_5x5_estimates.csv.gz")
    syria = countries.select(population="UN760", sex="male")
    forecast = jm.fit("ensemble", syria).forecast(2020, paths=100)
    last = jm.observed(syria).rates().query("year == 2015")["rate"].to_numpy()
    assert np.abs(np.log(forecast.rates()["rate"] / last)).max() < 0.35


@pytest.mark.slow
def test_ages_that_end_early_start_from_the_data(shared):
    data = jm.read(shared / "data/hmd-recent").select(
        population="PRT", sex="male", years=(1970, 2019), ages=(20, 65)
    )
    with pytest.warns(jm.JaxmortWarning, match="only an index"):
        fit = jm.fit("ensemble", data)
    expected = fit.forecast(2020, paths=200).rates()["rate"] @ data.series[0].exposures[:, -1]
    assert expected / data.series[0].deaths[:, -1].sum() == pytest.approx(0.98, abs=0.03)


def test_a_reference_that_comes_too_late_or_lies_far_off_is_a_finding():
    early, later = steady(0.2, last=1989), steady(0.2).select(years=(1985, None))
    for data, reference, text in ((early, later, "begins after"), (steady(0.7), early, "beyond")):
        checks = (
            jm.fit(jm.model("ensemble", reference=reference), data).forecast(2020, paths=4).checks()
        )
        assert text in checks.set_index("check").loc["reference", "message"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "europe"}, "'world', None"),
        ({"reference": "fit"}, "give those data"),
        ({"reference": None, "sharing": 0.5}, "has none"),
        ({"reference": steady(0.1, last=1978)}, "too few years"),
        ({"reference": steady(0.1).select(ages=(30, 60))}, "reach 75"),
        ({"reference": steady(0.1).select(ages=(50, None))}, "begins at age 50"),
    ],
)
def test_a_reference_that_cannot_serve_is_refused(options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.fit(jm.model("ensemble", **options), steady(0.2))


@pytest.mark.slow
def test_the_shipped_reference_is_what_the_data_up_to_each_year_give(shared):
    sources = ["hmd", "hmd-recent", "world/wpp2019_mx_5x5_estimates.csv.gz"]
    data = reference_data([shared / "data" / source for source in sources])
    known = [each.take_years(each.years + each.step <= 2000) for each in data]
    again = estimated_reference([each for each in known if each.years.size], is_world_shock, 1999)
    shipped, (at,) = world(), np.flatnonzero(world().years == 1999)
    for name, unit in UNITS.items():
        np.testing.assert_allclose(getattr(shipped, name)[at], getattr(again, name)[-1], atol=unit)


@pytest.mark.slow
def test_the_sexes_stay_in_order_and_no_age_absorbs_the_gain(hmd):
    data = hmd.select(population=["BGR", "SWE"], years=(1950, None), open_age=100)
    fit = jm.fit("ensemble", data)
    assert (
        fit.residuals()
        .query("age == 0")
        .groupby(["population", "sex"])["residual"]
        .last()
        .abs()
        .max()
        < 2
    )
    forecast = fit.forecast(2100, paths=100)
    assert forecast.checks().empty
    assert "2021" in forecast.status()["shock_years"][0]
    ends = forecast.draws().query("measure == 'life_expectancy' and year == 2100")["value"]
    assert (np.diff(ends.to_numpy().reshape(2, 2, -1), axis=1) < 0).all()
    first, last = (
        forecast.rates().query("year == @year")["rate"].to_numpy() for year in (2030, 2100)
    )
    assert np.log(first / last).max() / 70 < 0.04
    alone = fit.select(population="BGR", sex="male").forecast(2100, paths=100)
    pd.testing.assert_frame_equal(
        alone.rates(), forecast.select(population="BGR", sex="male").rates()
    )


def test_across_the_sexes_alone_says_that_it_has_no_effect():
    with pytest.warns(jm.JaxmortWarning, match="across='sex' has no effect"):
        jm.fit(jm.model("ensemble", across="sex"), steady(0.2))
