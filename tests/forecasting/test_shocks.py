import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values

AGES, YEARS = np.arange(40, 100), np.arange(1980, 2022)


def with_shock(factors):
    """Rates that fall by 2% a year, times a factor in some years."""
    rates = np.exp((AGES[:, None] - 80) / 10 - 0.02 * (YEARS - 1980)) / 10
    rates = rates * [factors.get(year, 1) for year in YEARS]
    return jm.from_arrays(1e7 * rates, np.full(rates.shape, 1e7), AGES, YEARS)


@pytest.mark.parametrize("name", ["poisson-lee-carter", "gompertz", "apc"])
@pytest.mark.parametrize("years", ["auto", [1999, 2020, 2021]])
def test_the_excess_fades_onto_the_trend(name, years):
    fit = jm.fit(name, with_shock({1999: 1.5, 2020: 1.3, 2021: 1.2}))
    forecast = fit.forecast(2030, shock_years=years, fade=0.75, paths=10, published=True)
    assert forecast.status()[["jump_off", "shock_years"]].iloc[0].tolist() == [
        2021,
        "1999 2020 2021",
    ]
    rows = forecast.rates()
    trend = np.exp((rows["age"] - 80) / 10 - 0.02 * (rows["year"] - 1980)) / 10
    np.testing.assert_allclose(
        rows["rate"], trend * 1.2 ** (0.75 ** (rows["year"] - 2021)), rtol=2e-3
    )
    assert rows["year"].min() == 2022


def test_a_lasting_rise_is_no_shock():
    fit = jm.fit("poisson-lee-carter", with_shock(dict.fromkeys(range(2000, 2022), 1.3)))
    assert fit.forecast(2025, shock_years="auto").status()["shock_years"].item() == ""


def test_a_jump_off_year_after_the_window_is_kept(adults):
    fit = jm.fit("poisson-lee-carter", adults.select(sex="male"))
    forecast = fit.forecast(2020, window=(1980, 1999), jump_off_year=2010, refits=3, paths=20)
    path, seen = (values(each.measures(), "life_expectancy") for each in (forecast, fit))
    assert forecast.measures()["year"].min() == 2011
    assert path[0] == pytest.approx(seen[-3] + (seen[25] - seen[6]) / 19, abs=0.15)


def test_a_back_test_from_1918(hmd):
    data = hmd.select(population=["SWE", "NLD"], open_age=95, years=(1890, 1928))
    plain, handled = (
        jm.backtest(
            "poisson-lee-carter",
            data,
            origins=1918,
            horizon=10,
            paths=100,
            shock_years=each,
            published=not each,
        )
        .scores(by_horizon=True, pooled=True)
        .query("measure == 'life_expectancy' and horizon >= 3")["mae"]
        .mean()
        for each in ((), "auto")
    )
    assert handled < 0.25 * plain


@pytest.mark.parametrize(
    "options", [{"shock_years": "covid"}, {"fade": 75}, {"shock_years": [0.5]}]
)
def test_mistakes(options):
    with pytest.raises(jm.JaxmortError):
        jm.fit("poisson-lee-carter", with_shock({})).forecast(2030, **options)


def test_a_pair_of_years_is_a_range(adults):
    kept = adults.select(exclude_years=(2000, 2002)).series[0]
    assert kept.years[~kept.observed.any(axis=0)].tolist() == [2000, 2001, 2002]
    fit = jm.fit("poisson-lee-carter", with_shock({}))
    status = fit.forecast(2030, shock_years=(2010, 2012), paths=2).status()
    assert status["shock_years"].item() == "2010 2011 2012"
    pair, listed = (
        fit.forecast(2030, exclude_years=each, paths=2).rates()
        for each in ((2019, 2021), [2019, 2020, 2021])
    )
    assert pair.equals(listed)
