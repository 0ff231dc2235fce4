"""Life expectancy, annuities and extended rates close a table by one rule."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import expectancy, values

TOPS = [{"open_age": age} for age in (65, 80, 85, 100, 110)] + [
    {"ages": (None, age)} for age in (84, 89, 100, 109)
]


@pytest.fixture(scope="module")
def women(hmd):
    return hmd.select(population="USA", sex="female", years=(1990, 2019)).select(ages=(40, None))


@pytest.mark.parametrize("top", TOPS, ids=str)
def test_an_annuity_at_no_interest_is_life_expectancy(women, top):
    data = women.select(years=2019, **top)
    observed, (series,) = jm.observed(data), data.series
    ages = [60, int(series.ages.last)]
    exact = observed.life_table().query("age in @ages")["ex"]
    # The crude rate of 65+ implies lives so long that some reach the usual end at 120.
    found = observed.annuity(ages, 0, close_at=150 if ages[1] < 80 else 120)["value"] - 0.5
    assert found[0] == pytest.approx(exact.iloc[0], abs=5e-4)
    # Those who die at a rate above 1 live less than half of their last year.
    assert found[1] == pytest.approx(exact.iloc[1], abs=0.02)
    for extend_to in (series.ages.last + 3, 130):
        extended = expectancy(observed, 2019, extend_to=extend_to)
        assert extended == pytest.approx(expectancy(observed, 2019), abs=5e-4)
    pure = functions.annuity(observed.rates()["rate"].to_numpy(), series.ages, 0.02)
    assert float(pure) == pytest.approx(observed.annuity(40, 0.02, close_at=150)["value"].item())


def test_a_spread_open_group_is_near_the_ages_that_it_hid(women):
    whole, lumped = (jm.observed(women.select(years=2019, **top)) for top in ({}, {"open_age": 85}))
    rates = lumped.rates(extend_to=110).query("age >= 80")["rate"]
    assert rates.is_monotonic_increasing
    np.testing.assert_allclose(
        lumped.annuity([65, 85, 90], 0.03)["value"], whole.annuity([65, 85, 90], 0.03)["value"], 0.1
    )


@pytest.mark.parametrize(
    "top", [{"open_age": 80}, {"ages": (None, 89)}, {"open_age": 100}, {}], ids=str
)
def test_a_cohorts_annuity_is_its_life_expectancy(women, top):
    forecast = jm.fit("poisson-lee-carter", women.select(**top)).forecast(2075, paths=1)
    annuity = forecast.annuity(65, 0, cohort=1950)["value"].item()
    table = forecast.life_table(cohort=1950, age=65)
    assert annuity - 0.5 == pytest.approx(table["ex"].iloc[0], abs=2e-3)
    assert values(forecast.measures(cohort=1950, age=65), "life_expectancy") == pytest.approx(
        table["ex"].iloc[0]
    )
    assert table["age"].tolist() == forecast.rates(cohort=1950, age=65)["age"].tolist()
    np.testing.assert_allclose(table["dx"], table["mx"] * table["Lx"], rtol=1e-9)


def test_a_table_that_ends_with_certain_death_is_not_reopened(shared, tmp_path):
    path = shared / "data/layouts/closed_table_qx.csv"
    observed, given = jm.observed(jm.read(path)), pd.read_csv(path).to_numpy()
    found = observed.annuity([65, 90, 98, 100], 0.02)["value"]
    np.testing.assert_allclose(found, [16.2243, 4.1446, 1.9839, 1], atol=5e-5)
    curtate = np.cumprod(1 - given[given[:, 0] >= 65, 1]).sum()
    assert observed.annuity(65, 0)["value"].item() == pytest.approx(curtate + 1)
    assert values(observed.measures(age=65), "life_expectancy") == pytest.approx(curtate + 0.5)


def test_the_end_of_a_table_is_saved(tmp_path):
    ages = np.arange(60, 101)
    dying = np.append(1e-5 * np.exp(ages[:-1] / 9.5), 1)
    data = jm.from_frame(pd.DataFrame({"year": 2000, "age": ages, "qx": dying}))
    fit = jm.fit(jm.model("gompertz", loss="relative"), data)
    fit.save(tmp_path / "fit")
    value = jm.load(tmp_path / "fit").annuity(99, 0)["value"].item()
    assert value == pytest.approx(2 - dying[-2], abs=0.03)
    assert value == fit.annuity(99, 0)["value"].item()
