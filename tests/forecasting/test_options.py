"""Each option of a forecast does what it promises for each family of models, or says it cannot."""

import warnings
from functools import cache

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import expectancy, simulated_cohorts, warnings_of

YEARS, SHOCKS = np.arange(1988, 2013), [2011, 2012]
QUICK = ("poisson-lee-carter", "topals")
# One model for each kind of estimate and of forecaster.
FAMILIES = (
    *QUICK,
    *("gompertz", "lee-miller", "p-spline-2d", "m7", "apci", "stad", "3c-slc"),
    *("ensemble", "li-lee", "coherent-stad", "brass", "posterior"),
)
every_family = pytest.mark.parametrize(
    "family",
    [each if each in QUICK else pytest.param(each, marks=pytest.mark.slow) for each in FAMILIES],
)


def denmark(family, shocks=()):
    """The sample, with a third more deaths from age 70 on in the years of `shocks`."""
    first = 0 if family in ("3c-slc", "ensemble", "lee-miller") else 55 if family == "m7" else 30
    frame = jm.sample().select(years=(YEARS[0], None), ages=(first, 98)).to_frame()
    frame.loc[frame["year"].isin(shocks) & (frame["age"] >= 70), "deaths"] *= 4 / 3
    return jm.from_frame(frame)


@cache
def fitted(family, shocks=(), last=2012):
    data = denmark(family, shocks).select(years=(None, last))
    if family == "posterior":
        return jm.fit("poisson-lee-carter", data).posterior(40)
    options = (
        {"standard": data, "shared": family == "topals"} if family in ("topals", "brass") else {}
    )
    return jm.fit(jm.model(family, **options), data)


def forecast(family, shocks=(), paths=40, last=2012, **options):
    paths = 2 if family == "posterior" or "refits" in options else paths
    return fitted(family, shocks, last).forecast(2032, paths=paths, **options)


def width(result):
    return expectancy(result, 2032, "upper") - expectancy(result, 2032, "lower")


def refusal(family, **options):
    """The forecast, or None if an error or a warning says that the option cannot take effect."""
    try:
        result, messages = warnings_of(lambda: forecast(family, **options))
    except jm.JaxmortError:
        return None
    return None if any("has no effect" in each for each in messages) else result


CHANGES = [
    {"level": 0.5},
    {"seed": 1},
    {"refits": 4},
    {"method": "residual"},
    {"jump_off_year": 2009},
    {"window": 15},
    {"window": (1990, 2008)},
    {"window": 100},
    {"exclude_years": [1988, 2012]},
    {"exclude_years": [1900]},
    {"shock_years": [2012]},
    {"shock_years": [2091]},
    {"fade": 0.9},
    {"time_series": "no-drift"},
    {"innovations": "resampled"},
    {"parameter_uncertainty": False},
    {"correlate_sexes": False},
    {"published": True},
    {"rotate": True},
    {"extension": "coherent"},
    {"extend_to": 105},
    {"without": "senescent"},
]


@every_family
def test_every_option_changes_the_forecast_or_is_refused(family):
    def draws(result):
        return result.rates()[["rate", "lower", "upper"]].to_numpy()

    usual, took_effect = draws(forecast(family)), 0
    for options in CHANGES:
        if (result := refusal(family, **options)) is not None:
            took_effect += 1
            other = draws(result)
            assert other.shape != usual.shape or not np.allclose(other, usual, 1e-6, 0), options
            assert np.isfinite(other).all(), options
    assert took_effect >= 10


@every_family
def test_options_change_it_as_they_promise(family):
    usual = forecast(family, paths=200)
    assert (width(forecast(family, paths=200, parameter_uncertainty=False)) < width(usual)).all()
    assert forecast(family, jump_off_year=2009).rates()["year"].min() == 2010
    steered = forecast(family, life_expectancy={2032: 24}, age=65)
    np.testing.assert_allclose(expectancy(steered, 2032), 24, atol=2e-3)
    assert set(steered.measures()["age"]) == {65}


@every_family
@pytest.mark.parametrize("jump_off", ["fitted", "observed"])
def test_improvements_lead_from_the_jump_off_to_the_rates(family, jump_off):
    result = forecast(family, jump_off=jump_off, paths=1)
    if jump_off == "observed":
        start = result.fit.data.to_frame().query("year == 2012").eval("deaths / exposure")
    else:
        start = result.fit.rates().query("year == 2012")["rate"]
    rates, falls = (each.query("year == 2013") for each in (result.rates(), result.improvements()))
    implied = rates["rate"].to_numpy() / (1 - falls["improvement"].to_numpy())
    # A cohort model forecasts its three youngest cohorts, and zero deaths count as half of one.
    compared = (rates["age"] >= 60).to_numpy()
    tolerance = 0.02 if family == "posterior" else 1e-9
    np.testing.assert_allclose(implied[compared], start[compared], rtol=tolerance)


@every_family
def test_the_advice_about_a_shock_removes_it(family):
    """The shock leaves the age pattern, a group's trend and a standard too."""
    # Each path draws its lasting loss, so the median needs many paths.
    paths = 1000
    calm = expectancy(forecast(family, paths=paths, last=2010, shock_years=()), 2032)
    shocked = forecast(family, tuple(SHOCKS), paths, shock_years=())
    advice = shocked.checks().query("check == 'shock'")["message"]
    assert len(advice) == 2 and advice.str.contains("shock_years='auto'").all()
    for years in ("auto", SHOCKS):
        cured = forecast(family, tuple(SHOCKS), paths, shock_years=years)
        assert set(cured.status()["shock_years"]) == {"2011 2012"}
        assert "shock" not in set(cured.checks()["check"])
        # Some of a loss that is still there after two years is expected to last.
        kept = (calm - expectancy(cured, 2032)) / (calm - expectancy(shocked, 2032))
        assert ((kept > -0.05) & (kept < 1 / 3)).all()


def test_the_advice_about_a_jump_removes_it(denmark):
    fit = jm.fit(jm.model("gompertz", fixed={"c": 14.0}), denmark.select(sex="male", ages=(0, 98)))
    checks = fit.forecast(2020, paths=20, published=True).checks()
    assert "jump_off='smoothed'" in checks.set_index("check").loc["jump", "message"]
    cured = fit.forecast(2020, paths=20, published=True, jump_off="smoothed")
    assert expectancy(cured, 2013) == pytest.approx(
        expectancy(jm.observed(fit.data), 2012), abs=0.3
    )


@pytest.mark.parametrize("name", ["topals", "brass"])
@pytest.mark.parametrize("of_posterior", [False, True])
def test_a_standard_loses_the_shock_too(hmd, name, of_posterior):
    nation = hmd.select(population="BEL", sex="male", years=(1986, 2020), open_age=100)
    (series,), random = nation.series, np.random.default_rng(0)
    deaths, ages = random.poisson(series.deaths / 20), [*range(100), "100+"]
    town = jm.from_arrays(deaths, series.exposures / 20, ages, series.years, sex="male")
    fit = jm.fit(jm.model(name, standard=nation, shared=True), town)
    source = fit.posterior(40) if of_posterior else fit
    named, found, before = (
        expectancy(source.forecast(2050, published=True, **options), 2050)
        for options in ({"shock_years": [2020]}, {"shock_years": "auto"}, {"jump_off_year": 2019})
    )
    assert named == found == pytest.approx(before, abs=0.15)
    assert named > expectancy(source.forecast(2050, published=True), 2050) + 1.5


def test_a_group_shares_its_shocks(shared):
    data = jm.read((shared / "data/hmd-kinds").glob("edited.*"))
    fit = jm.fit("li-lee", data.select(sex=["female", "male"], years=(1970, 2022)))
    found = fit.forecast(2070, shock_years="auto", paths=100, published=True)
    (years,) = set(found.status()["shock_years"])
    named = fit.forecast(2070, shock_years=list(map(int, years.split())), paths=100, published=True)
    assert "2020" in years
    np.testing.assert_allclose(expectancy(found, 2070), expectancy(named, 2070))
    assert expectancy(found, 2070)[1] == pytest.approx(87.23, abs=0.1)


@pytest.mark.parametrize(
    ("name", "parameter", "options"),
    [("poisson-lee-carter", "kappa", {"innovations": "resampled"}), ("apc", "gamma", {})],
)
def test_correlated_sexes_move_together_in_every_part(hmd, name, parameter, options):
    fit = jm.fit(name, hmd.select(population="GBRTENW", ages=(55, 89), years=(1961, 2018)))

    def by_sex(table):
        rows = table[table["parameter"] == parameter]
        return [rows.loc[rows["sex"] == sex, "value"].to_numpy() for sex in ("female", "male")]

    past = np.ma.corrcoef(np.ma.masked_invalid(np.diff(by_sex(fit.parameters()))))[0, 1]
    draws = fit.forecast(2030, correlate_sexes=True, paths=400, **options).draws("parameters")
    last_changes = [np.diff(each.reshape(400, -1))[:, -1] for each in by_sex(draws)]
    assert past > 0.6
    assert np.corrcoef(last_changes)[0, 1] == pytest.approx(past, abs=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"kappa": {2020: np.nan}}}, "must be finite"),
        ({"fixed": {"kappa": {2000: 0}}}, "starts in 2012"),
        ({"fixed": "kappa"}, "fixed maps"),
        ({"window": (1990, 2000, 2010)}, "a pair"),
        ({"window": [1980]}, "a pair"),
        ({"window": (2010, 1990)}, "in that order"),
        ({"jump_off_year": 2010, "exclude_years": [2010]}, "among the exclude_years"),
        ({"rotate": "no"}, "True or False"),
        ({"past": "seen"}, "Unknown past"),
        ({"paths": 10**9}, "at most 1,000,000"),
        ({"paths": 10**4, "refits": 10**3}, "paths times refits"),
        ({"exclude_years": range(10**12)}, "at most 9,999"),
        ({"to": 99_999_999_999}, "at most 9,999"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        fitted("poisson-lee-carter").forecast(**{"to": 2032} | options)


def test_options_that_cannot_apply_are_named(shared):
    periods = jm.fit(
        "poisson-lee-carter", jm.read((shared / "data/hmd-kinds").glob("LUX.*s_5x5.txt"))
    )
    with pytest.warns(jm.JaxmortWarning, match="2017 in shock_years .* named by its first year"):
        periods.forecast(2030, shock_years=[2017], paths=2)
    with pytest.warns(jm.JaxmortWarning, match="no published process"):
        periods.forecast(2030, time_series="published", paths=2)
    with pytest.warns(jm.JaxmortWarning, match="both sexes"):
        jm.fit("gompertz", denmark("").select(sex="male")).forecast(2020, correlate_sexes=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*no effect")
        jm.backtest("gompertz", denmark(""), origins=2000, horizon=2, shock_years=[2011], paths=2)


def test_a_path_without_rates_is_not_called_converged():
    with pytest.warns(jm.JaxmortWarning, match="not_finite"):
        result = fitted("gompertz").forecast(2020, fixed={"c": -1}, paths=4)
    assert result.status()["n_failed"].tolist() == [4, 4]


@pytest.mark.slow
def test_a_cohort_starts_from_the_observed_rates_at_the_ages_that_it_has_lived():
    fit = jm.fit("p-spline-2d", simulated_cohorts())
    plain, moved = (
        fit.forecast(1925, jump_off=each, paths=2).rates() for each in ("fitted", "observed")
    )
    same = np.isclose(plain["rate"], moved["rate"], 1e-12, 0)
    assert set(plain["age"][same]) == set(range(80, 101))


@pytest.mark.parametrize(
    "make",
    [
        lambda: jm.RandomWalk(drift="no"),
        lambda: jm.VAR(trend="yes"),
        lambda: jm.ARIMA(constant=0.5),
        lambda: jm.model("stad", joint_shift="false"),
        lambda: jm.model("topals", shared="offset_0"),
        lambda: fitted("poisson-lee-carter").annuity(65, 0.02, due="no"),
        lambda: fitted("poisson-lee-carter").save("unwritten", overwrite="no"),
    ],
)
def test_a_flag_is_true_or_false(make):
    with pytest.raises(jm.JaxmortError, match="True or False"):
        make()


@pytest.mark.parametrize("name", ["poisson-lee-carter", "li-lee", "apci"])
def test_an_age_without_data_lies_between_its_neighbours(name):
    frame = jm.sample().select(ages=(30, 95), years=(1995, None)).to_frame()
    whole = jm.fit(name, jm.from_frame(frame)).estimates[0].log_rates
    frame.loc[frame["age"] == 50, "deaths"] = np.nan
    gapped = jm.fit(name, jm.from_frame(frame)).estimates[0].log_rates
    assert gapped[20].mean() == pytest.approx(whole[20].mean(), abs=0.1)


def test_a_model_that_takes_an_open_group_for_one_age_warns():
    data = jm.sample().select(sex="male", ages=(55, None), years=(1995, None), open_age=80)
    with pytest.warns(jm.JaxmortWarning, match=r"open group 80\+.*ages=\(55, 79\)"):
        jm.fit("apc", data)


def test_a_year_excluded_from_the_trend_stays_in_a_cohorts_past():
    data = jm.sample().select(sex="male", ages=(55, 98), years=(1995, None))
    forecast = jm.fit("lee-carter", data).forecast(2050, paths=4, exclude_years=[2012])
    table, (series,) = forecast.rates(cohort=1947), data.series
    observed = series.deaths[10, -1] / series.exposures[10, -1]
    assert table.loc[table["age"] == 65, "rate"].item() == pytest.approx(observed)
