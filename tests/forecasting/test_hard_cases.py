"""Real populations on which a model's own forecast goes wrong, and the default one must not."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import expectancy, values


@pytest.fixture(scope="module")
def recent(shared):
    return jm.read(shared / "data/hmd-recent")


@pytest.fixture(scope="module")
def states(shared):
    return jm.read(shared / "data/regions/australia_states.csv.gz")


def rate(result, age, year, column="rate"):
    return result.rates().query(f"age == {age} and year == {year}")[column].item()


def width(result, year):
    return expectancy(result, year, "upper") - expectancy(result, year, "lower")


def coverage(result, measure):
    return result.scores(pooled=True).set_index("measure")["coverage"][measure]


def rates_alone(data):
    cells = data.to_frame().query("exposure > 0").eval("mx = deaths / exposure")
    return jm.from_frame(cells[["population", "sex", "year", "age", "mx"]])


@pytest.mark.parametrize(
    ("name", "first_age", "wanted"),
    [("poisson-lee-carter", 0, 16.2), ("3c-slc", 0, 16.1), ("stad", 30, 17.6)],
)
def test_the_pandemic_is_not_taken_for_the_trend(recent, name, first_age, wanted):
    men = recent.select(population="USA", sex="male", ages=(first_age, 110))
    before, during = (
        jm.fit(name, men.select(years=(1970, last))).forecast(2078, paths=400)
        for last in (2019, 2021)
    )
    annuities = [each.annuity(65, 0.02, cohort=1959)["value"].item() for each in (before, during)]
    np.testing.assert_allclose(annuities, wanted, atol=0.25)
    assert annuities[1] < annuities[0]
    lived = expectancy(jm.observed(men), 2023)
    assert expectancy(during, 2023, "lower") < lived < expectancy(during, 2023, "upper")


def test_sweden_had_excess_deaths_however_long_its_file(recent):
    sweden = recent.select(population="SWE", open_age=100)
    assert sweden.series[0].years[0] == 1751
    whole, short = (
        jm.fit("poisson-lee-carter", sweden.select(years=(first, 2019)))
        .forecast(2023)
        .excess(sweden, by=None, over="sex")
        for first in (1751, 1970)
    )
    assert whole["lower"].item() < 13_382 < whole["upper"].item()
    assert whole["value"].item() == pytest.approx(short["value"].item()) and whole["value"][0] > 0


@pytest.mark.parametrize("name", ["lee-miller", "gompertz", "apc", "li-lee", "ensemble"])
def test_the_years_before_the_last_fifty_change_nothing(hmd, name):
    data = hmd.select(population="NLD", ages=(55, 89), years=(None, 2016))
    whole, short = (
        expectancy(jm.fit(name, each).forecast(2060, paths=100), 2060)
        for each in (data, data.select(years=(1967, None)))
    )
    np.testing.assert_allclose(whole, short, atol=0.01)


def test_a_forecast_starts_from_what_was_observed(recent):
    men = recent.select(population="USA", sex="male", years=(1970, 2019))
    forecast = jm.fit("poisson-lee-carter", men).forecast(2020)
    assert rate(forecast, 30, 2020) == pytest.approx(0.00184, rel=0.03)
    assert rate(forecast, 30, 2020, "lower") < 0.00184 < rate(forecast, 30, 2020, "upper")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson-lee-carter", "lee-miller", "3c-slc"])
def test_intervals_hold_for_women_and_for_men(hmd, name):
    names = ["AUT", "BEL", "CAN", "CZE", "DNK", "ESP", "FIN", "GBR_NP", "HUN", "JPN", "NLD", "USA"]
    data = hmd.select(population=names, years=(1960, 2019))
    careful, published = (
        jm.backtest(
            name, data, origins=[1989, 1999], horizon=20, window=30, paths=100, published=each
        )
        .scores()
        .query("measure == 'life_expectancy'")
        for each in (False, True)
    )
    assert (careful.groupby("sex")["coverage"].mean() > 0.72).all()
    # The score would punish intervals that hold only by being wide.
    assert careful["interval_score"].mean() < 0.8 * published["interval_score"].mean()


@pytest.mark.parametrize("name", ["m6", "m7", "m8", "renshaw-haberman"])
def test_a_cohort_model_goes_on_gaining(hmd, name):
    fit = jm.fit(
        name, hmd.select(population="ESP", sex="female", ages=(55, 95), years=(1970, None))
    )
    forecast = fit.forecast(2070, paths=200)
    assert 35 < expectancy(forecast, 2070).item() < 42


def test_an_open_group_does_not_run_away(hmd):
    men = hmd.select(population="SWE", sex="male", years=(1970, None))
    with_group, without = (
        expectancy(jm.fit("m7", each).forecast(2050, paths=200), 2050, age=65)
        for each in (men.select(ages=(55, None), open_age=85), men.select(ages=(55, 84)))
    )
    assert 21 < with_group < 25.5 and abs(with_group - without) < 1.5


def test_a_cohort_index_brings_no_absurd_rate(hmd):
    women = hmd.select(population="CAN", sex="female", ages=(55, 95), years=(1970, None))
    forecast = jm.fit("m8", women).forecast(2070, paths=200)
    assert 1.5 < rate(forecast, 55, 2020) / rate(forecast, 55, 2070) < 5
    men = hmd.select(population="ESP", sex="male", ages=(20, 100), years=(1970, 2018))
    forecast = jm.fit("apci", men).forecast(2078, paths=200)
    period, cohort = (
        forecast.annuity(65, 0.02, **when)["value"].item()
        for when in ({"year": 2019}, {"cohort": 1954})
    )
    assert period < cohort < period + 1.5


def test_negative_betas_in_the_rates_of_a_small_state(states):
    small = states.select(population="TAS", sex="male", years=(1959, 1980), open_age=90)
    forecast = jm.fit("lee-miller", rates_alone(small)).forecast(2017, paths=200)
    assert (values(forecast.fit.parameters(), "beta") < 0).mean() > 0.3
    assert 70 < expectancy(forecast, 2017) < 80


def test_a_town_has_about_the_forecast_of_its_posterior(shared):
    forecast = jm.fit(
        "poisson-lee-carter", jm.read(shared / "data/field-files/town_5000")
    ).forecast(2039)
    assert expectancy(forecast, 2039) == pytest.approx(87.3, abs=2)
    assert expectancy(forecast, 2039, "lower") < 87.3 < expectancy(forecast, 2039, "upper")


def test_the_ends_of_a_bounded_law_stay_out_of_the_rates(hmd):
    data = hmd.select(population=["HUN", "JPN", "RUS", "CHE"], years=(1950, None), ages=(30, 110))
    forecast = jm.fit("min-gev", data).forecast(2070, paths=100)
    assert forecast.rates()["rate"].dropna().between(1e-5, 2).all()
    assert forecast.status().query("status == 'implausible'")["population"].tolist() == ["RUS"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sse", "3c-slc", "p-spline", "nidi"])
def test_icelanders_have_human_bounds(hmd, name):
    data = hmd.select(
        population="ISL", years=(1950, None), ages=(0, 100 if name == "nidi" else 110)
    )
    forecast = jm.fit(name, data).forecast(2070, paths=200)
    assert (expectancy(forecast, 2070, "lower") > 74).all()
    assert (expectancy(forecast, 2070, "upper") < 102).all()


def test_infants_do_not_leap_from_an_observed_start(hmd):
    data = hmd.select(population="FRATNP", sex="female", years=(1950, 2006), open_age=100)
    forecast = jm.fit("hyndman-ullah", data).forecast(2007, jump_off="observed")
    assert rate(forecast, 0, 2007) / rate(jm.observed(data), 0, 2006) == pytest.approx(
        0.96, abs=0.02
    )


@pytest.mark.parametrize("name", ["topals", "brass"])
def test_a_standard_whose_members_end_in_different_years(recent, name):
    data = recent.select(sex="male", years=(1990, None), open_age=100)
    forecast = jm.fit(name, data).select(population="USA").forecast(2024, paths=200)
    assert expectancy(forecast, 2024) == pytest.approx(76.2, abs=0.7)


@pytest.mark.slow
def test_refits_of_completed_cohorts_do_not_lean(hmd):
    women = hmd.select(population="JPN", sex="female", ages=(40, 110))
    fit = jm.fit("c-stad", women.to_cohorts().select(years=(None, 1970)))
    own, refitted = (
        values(each.measures().query("cohort == 1970"), "life_expectancy")
        for each in (fit, fit.forecast(refits=40, paths=40))
    )
    assert refitted == pytest.approx(own, abs=1)


@pytest.mark.slow
def test_completed_cohorts_are_checked(hmd):
    with pytest.warns(jm.JaxmortWarning, match="sex_crossover"):
        fit = jm.fit("c-stad", hmd.select(population="USA", ages=(40, 110)).to_cohorts())
    assert fit.checks().query("sex == 'male'")["check"].tolist() == ["sex_crossover"]


@pytest.mark.slow
def test_a_calibration_that_multiplies_a_rate_is_withheld(hmd):
    women = hmd.select(population="SWE", sex="female", years=(1970, 2019))
    forecast = jm.fit("3c-slc", women).forecast(2050, paths=100)
    targets = {"life_expectancy": {2050: 88.5}, "e_dagger": {2050: 8.6}}
    result = jm.calibrate(forecast, "drift", targets=targets)
    assert result.forecast.status()["status"].tolist() == ["implausible"]
    assert result.forecast.checks()["check"].tolist() == ["multiplied_rate"]
    assert not result.targets()["met"].any()


def test_the_sexes_add_up_to_the_interval_of_their_total(hmd):
    data = hmd.select(population="GBR_NP", years=(1970, 2018), open_age=100)
    forecast = jm.fit("poisson-lee-carter", data).forecast(2050)
    whole = jm.fit("poisson-lee-carter", data.aggregate("sex")).forecast(2050)
    assert width(forecast.aggregate("sex"), 2050) == pytest.approx(width(whole, 2050), rel=0.15)
    draws = forecast.draws("annuity", age=65, interest=0.02, year=2050)
    assert draws.pivot(index="draw", columns="sex", values="value").corr().min().min() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "regions",
    [
        True,
        pytest.param(
            False,
            marks=pytest.mark.xfail(
                strict=True, reason="Unrelated, the states' sum is 22% too narrow."
            ),
        ),
    ],
)
def test_states_add_up_to_the_interval_of_their_nation(states, regions):
    men = states.select(sex="male")
    summed = jm.fit(jm.model("ensemble", regions=regions), men).forecast(2050, paths=400)
    whole = jm.fit("ensemble", men.aggregate("population")).forecast(2050, paths=400)
    assert width(summed.aggregate("population"), 2050) == pytest.approx(
        width(whole, 2050), rel=0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize("hidden_below", [5, np.inf])
def test_cells_that_one_region_lacks_leave_the_others_alone(states, hidden_below):
    def hidden(series):
        is_hidden = (series.deaths < hidden_below) & (series.population == "NT")
        return replace(series, deaths=np.where(is_hidden, np.nan, series.deaths))

    model, women = jm.model("ensemble", regions=True), states.select(sex="female")
    whole, lacking = (
        jm.fit(model, data).select(population="NSW").forecast(2020, paths=400)
        for data in (women, jm.MortalityData(tuple(map(hidden, women.series))))
    )
    for column in ("value", "lower", "upper"):
        assert expectancy(lacking, 2020, column) == pytest.approx(
            expectancy(whole, 2020, column), abs=0.2
        )


def test_the_central_rates_fall_at_exactly_the_long_term_rate(hmd):
    fit = jm.fit("poisson-lee-carter", hmd.select(population="IRL", sex="male", open_age=100))
    rates = jm.to_matrix(fit.forecast(2070, long_term_rate=0.012, paths=100).rates())
    np.testing.assert_allclose(rates[2070] / rates[2050], 0.988**20, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "measure"), [(replace, "log_rate"), (rates_alone, "life_expectancy")]
)
def test_back_tests_allow_for_the_chance_in_what_is_observed(hmd, form, measure):
    data = form(hmd.select(population=["ISL", "LUX"], years=(1970, 2014), open_age=90))
    result = jm.backtest("ensemble", data, origins=[1999, 2004, 2009], horizon=5, paths=200)
    assert 0.72 < coverage(result, measure) < 0.88


@pytest.mark.parametrize("option", ["shock_years", "exclude_years"])
def test_a_pair_of_years_is_a_range(recent, option):
    fit = jm.fit("gompertz", recent.select(population="USA", sex="male", ages=(50, 89)))
    pair, every = (
        fit.forecast(2040, paths=10, **{option: years}).rates()
        for years in ((2020, 2022), [2020, 2021, 2022])
    )
    assert pair.equals(every)


@pytest.mark.slow
def test_the_ensemble_has_one_answer_at_65_whichever_ages_it_is_given(hmd):
    def start_and_end(data):
        forecast = jm.fit("ensemble", data).forecast(2070, paths=200)
        return expectancy(jm.observed(data), 2015, age=65), expectancy(forecast, 2070, age=65)

    women = hmd.select(population="JPN", sex="female")
    choices = [women.select(ages=ages) for ages in ((0, 110), (0, 89), (55, 110), (55, 89))]
    choices += [women.select(open_age=age) for age in (90, 85)]
    starts, ends = np.hstack([start_and_end(data) for data in choices])
    assert np.ptp(ends[:-1]) <= 0.7
    # The life table with a group of 85+ is already higher in the observed years.
    assert np.ptp(ends - starts) <= 0.7


def test_the_first_calm_year_after_a_shock_is_where_the_ensemble_starts(recent):
    data = recent.select(population="BEL", years=(1970, 2024))
    gains = expectancy(jm.fit("ensemble", data).forecast(2025), 2025) - expectancy(
        jm.observed(data), 2024
    )
    assert ((gains > 0) & (gains < 0.35)).all()


def test_cells_with_one_death_on_every_path_have_a_finite_score(hmd):
    result = jm.backtest(
        "lee-carter", hmd.select(population="SVN"), origins=2009, horizon=10, paths=100
    )
    assert abs(result.scores(pooled=True).set_index("measure")["dss"]["log_rate"]) < 5


def test_years_that_are_not_scored_make_no_case_implausible(hmd):
    men = hmd.select(population=["RUS", "UKR"], sex="male")
    assert jm.backtest("lee-miller", men, origins=1994, horizon=40, paths=100).skipped().empty


@pytest.mark.slow
def test_over_several_decades_the_ensemble_finds_no_excess_in_calm_years(hmd):
    data = hmd.select(population=["AUT", "CAN", "ESP", "NLD"], years=(1960, 2019), open_age=100)
    scores = [
        jm.fit("ensemble", data.select(years=(origin - 19, origin)))
        .forecast(origin + 3, paths=50)
        .excess(data, by=None, over="sex")["p_score"]
        for origin in range(1981, 2017, 5)
    ]
    assert abs(np.mean(scores)) < 1
