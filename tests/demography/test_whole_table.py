import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values


def expectancy(result, **options):
    table = (
        jm.measures(result, **options)
        if isinstance(result, jm.MortalityData)
        else result.measures(**options)
    )
    return values(table, "life_expectancy")


@pytest.fixture(scope="module")
def japan(hmd):
    return hmd.select(population="JPN", sex="female", years=(1980, 2019))


def test_a_closed_last_age_is_extended_and_says_so(japan):
    cut = japan.select(years=2019, ages=(0, 84))
    with pytest.warns(jm.JaxmortWarning, match="extends the rates"):
        assert expectancy(cut).item() == pytest.approx(87.45, abs=1.2)
    table = jm.life_table(cut)
    assert table["age"].max() == 84
    assert table["qx"].iloc[-1] < 0.05
    assert table["ex"].iloc[-1] == pytest.approx(expectancy(cut, age=84).item())


def test_a_forecast_of_pension_ages_is_near_that_of_all_old_ages(japan):
    cut, whole = (jm.fit("poisson-lee-carter", japan.select(ages=(55, last))) for last in (89, 110))
    forecast = cut.forecast(2050)
    # Closed as an open group it would be 51. By 2050 most of these women outlive the ages.
    assert expectancy(forecast)[-1] == pytest.approx(expectancy(whole.forecast(2050))[-1], abs=1.5)
    np.testing.assert_allclose(expectancy(forecast), expectancy(forecast, extend_to=110))
    np.testing.assert_allclose(
        forecast.life_table(age=88)["ex"][::2], expectancy(forecast, age=88), rtol=1e-3
    )
    np.testing.assert_allclose(cut.delta()["value"], expectancy(cut))
    assert cut.decompose(1980, 2019)["value"].sum() == pytest.approx(
        np.diff(expectancy(cut)[[0, -1]])
    )


@pytest.mark.slow
def test_ages_cut_at_84_or_later_give_the_life_expectancy_of_the_whole_table(hmd):
    recent = hmd.select(years=(1990, None))
    for last in (84, 89, 99):
        errors = expectancy(recent.select(ages=(0, last))) - expectancy(recent)
        assert (np.abs(errors) < 1.2).mean() > 0.95


def test_ages_that_end_too_early_offer_the_years_between_two_ages(denmark):
    whole = denmark.select(sex="male")
    working = whole.select(ages=(20, 64))
    with pytest.warns(jm.JaxmortWarning, match=r"measures\(until=65\)"):
        assert jm.measures(working)["value"].isna().all()
    rows = jm.life_table(whole).query("20 <= age < 65").groupby("year")
    lived = jm.measures(working, until=65)
    assert set(lived["measure"]) == {"temporary_life_expectancy"}
    np.testing.assert_allclose(lived["value"], rows["Lx"].sum() / rows["lx"].first())
    fit = jm.fit("poisson-lee-carter", working)
    assert fit.life_table()["ex"].isna().all()
    for result in (fit, fit.bootstrap(5), fit.forecast(2020)):
        assert result.measures(until=65)["value"].between(40, 45).all()
    with pytest.raises(jm.JaxmortError, match="until=70"):
        fit.measures(until=70)


@pytest.mark.parametrize("last", [75, 85, 99])
def test_an_unmarked_open_group_is_noticed(denmark, last):
    (series,) = denmark.select(sex="male", open_age=last).series
    with pytest.warns(jm.JaxmortWarning, match=f"open group {last}"):
        data = jm.from_arrays(series.deaths, series.exposures, range(last + 1), series.years)
    assert data.series[0].ages.open
    closed = jm.from_arrays(series.deaths[:-1], series.exposures[:-1], range(last), series.years)
    assert not closed.series[0].ages.open


def test_extended_rates_join_and_rise_from_above_one():
    ages = np.arange(90, 110)
    rates = 1.39 * np.exp(0.08 * (ages - 109))
    data = jm.from_arrays(1e4 * rates, np.full(20, 1e4), ages, 2000)
    extended = jm.fit("gompertz", data).rates(extend_to=120)["rate"].to_numpy()
    assert (np.diff(extended) > 0).all()
    assert extended[20] < 1.1 * extended[19]


def test_coale_and_demeny_also_give_the_years_lived_at_ages_1_to_4():
    data = jm.from_arrays([20, 1, 1, 50], [1e3] * 4, [0, 1, 5, "10+"], 2000, sex="female")
    assert jm.life_table(data, infant_rule="coale-demeny")["ax"][1] == pytest.approx(
        1.522 - 1.518 * 0.02
    )
