import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import functions
from jaxmort.models.stad.warping import competing_scoring, person_years
from jaxmort.numerics.poisson import fisher_scoring
from tests.helpers import values

AGES = np.arange(30, 121)


def gompertz_deaths(age):
    return np.exp((age - 84) / 9 - np.exp((age - 84) / 9))


def rates_of(deaths):
    return deaths / (np.cumsum(deaths[::-1], axis=0)[::-1] - deaths / 2)


@pytest.mark.parametrize("population", ["SWE", "CHE"])
def test_the_authors_fits(paper_data, reference, population):
    fit = jm.fit(
        "stad", paper_data(population).select(sex="female", ages=(30, 110), years=(1980, 2014))
    )
    theirs, summary = reference("stad").query("population == @population"), fit.summary()
    assert summary["deviance"].item() <= 1.02 * theirs["deviance"].sum()
    assert summary["ed"].item() == pytest.approx(138, abs=0.5)
    np.testing.assert_allclose(values(fit.parameters(), "mode"), theirs["mode"], atol=0.15)
    assert np.abs(values(fit.measures(), "life_expectancy") - theirs["e30_fitted"]).mean() < 0.05


@pytest.mark.slow
def test_known_warps_of_a_given_standard_are_recovered():
    truth = {
        "s": np.array([0, 2.5, -3]),
        "b_lower": np.array([1, 1.2, 0.8]),
        "b_upper": np.array([1, 0.9, 1.1]),
    }
    rates = rates_of(gompertz_deaths(np.asarray(functions.warp(AGES[:, None], 84, **truth))))[:76]
    data = jm.from_arrays(1e7 * rates, np.full_like(rates, 1e7), AGES[:76], [2000, 2001, 2002])
    fit = jm.fit(jm.model("stad", standard=gompertz_deaths(AGES), joint_shift=True), data)
    for name, value in truth.items():
        # The standard is a spline through the given values, which moves a shift by up to a day.
        error = 1 / 365 if name == "s" else 2e-4
        np.testing.assert_allclose(values(fit.parameters(), name), value, rtol=0, atol=error)
    identity = fit.estimates[0].parameters | {
        "s": np.zeros(1),
        "b_lower": np.ones(1),
        "b_upper": np.ones(1),
    }
    identity = {
        name: value
        for name, value in identity.items()
        if name not in ("mode", "_hazard", "_smoothing")
    }
    standard = np.exp(functions.log_rates(fit.model, identity, AGES[:76]))[:, 0]
    np.testing.assert_allclose(standard, rates_of(gompertz_deaths(AGES))[:76], rtol=2e-3)


@pytest.mark.slow
def test_awkward_populations_forecast_valid_distributions(hmd):
    fit = jm.fit(
        "stad", hmd.select(population=["RUS", "NZL_MA"], ages=(30, 110), years=(1950, None))
    )
    # The Maori are so few that their shift parts from life expectancy by over two years in a year.
    assert fit.status()["status"].tolist() == ["converged", "converged", "weak", "weak"]
    forecast = fit.forecast(2065, paths=50, time_series="random-walk", published=True)
    assert (forecast.draws("rates")["rate"] > 0).all()
    totals = forecast.life_table().groupby(["population", "sex", "year"])["dx"].sum()
    np.testing.assert_allclose(totals, 100_000)


def test_a_bootstrap_refits_the_standard(paper_data):
    fit = jm.fit("stad", paper_data("SWE").select(sex="female", ages=(30, 110), years=(1980, 2014)))
    intervals = fit.bootstrap(32)
    standard = intervals.parameters().query("parameter == 'standard'")
    assert intervals.status()["n_failed"].item() == 0
    assert (standard["upper"] > standard["lower"]).all()


@pytest.mark.slow
def test_wrong_data_get_advice(denmark):
    with pytest.raises(jm.JaxmortError, match="to_cohorts"):
        jm.fit("c-stad", denmark)
    with pytest.raises(jm.JaxmortError, match="do not contain the modal age"):
        jm.fit("stad", denmark.select(ages=(30, 60)))
    with pytest.warns(jm.JaxmortWarning, match="3c-stad"):
        jm.model("stad").check(denmark.series[0].ages)


@pytest.mark.slow
def test_cohorts_against_the_authors(paper_data, reference):
    sweden, theirs = jm.fit("c-stad", paper_data("SWE_cohort")), reference("c_stad")
    table, (found,) = sweden.parameters(), sweden.estimates
    assert found.deviance[:91].sum() <= 1.02 * theirs["deviance"].sum()
    # The other two are flat-topped distributions; see docs/validation.md.
    assert (np.abs(values(table, "mode")[:91] - theirs["mode"]) <= 0.15).sum() >= 89
    assert (
        np.abs(values(sweden.measures(), "life_expectancy")[:91] - theirs["e40_fitted"]).mean()
        < 0.05
    )
    for fit, last in ((sweden, 1925), (jm.fit("c-stad", paper_data("DNK_cohort")), 1927)):
        assert (
            abs(
                fit.parameters().query("parameter == 'group' and value == 2")["cohort"].max() - last
            )
            <= 1
        )
    shape = {
        name: found.parameters[name] for name in ("s", "b_lower", "b_upper", "c_lower", "d_lower")
    }
    warped = functions.warp(
        np.arange(40.0, 111)[:, None], found.parameters["standard_mode"], **shape
    )
    assert (np.diff(warped, axis=0) > 0).all()
    young = sweden.forecast(refits=4, paths=10).measures().query("measure == 'life_expectancy'")
    widths = (young["upper"] - young["lower"]).to_numpy()
    assert young["cohort"].max() == 1970
    assert 0 < widths[0] < widths[-1] < 8


@pytest.mark.slow
def test_a_cohort_back_test_sees_nothing_after_its_origin(paper_data):
    data = paper_data("SWE_cohort")
    frame = data.to_frame()
    frame.loc[frame["cohort"] + frame["age"] > 1990, "deaths"] *= 1.5
    usual, changed = (
        jm.backtest(
            ["p-spline-2d", "poisson-lee-carter"], each, origins=1990, horizon=25, refits=2, paths=2
        ).forecasts()
        for each in (data, jm.from_frame(frame))
    )
    assert (usual["cohort"].min(), usual["cohort"].max()) == (1881, 1905)
    np.testing.assert_array_equal(usual["value"], changed["value"])
    assert (usual["value"] / usual["observed"] - 1).abs().max() < 0.05


def test_period_data_become_cohorts(denmark):
    cells = denmark.to_cohorts().to_frame().dropna()
    back = cells.assign(year=cells["cohort"] + cells["age"]).merge(
        denmark.to_frame(), on=["sex", "year", "age"]
    )
    assert len(back) == 7800
    assert back["deaths_x"].equals(back["deaths_y"])


def test_scoring_of_competing_causes_equals_that_with_the_full_jacobian():
    random, owners = np.random.default_rng(0), np.array([1, 0, 1, 2])
    designs = [random.normal(size=(12, (owners == cause).sum())) for cause in range(3)]
    causes = [lambda point, design=design: jnp.sin(design @ point) for design in designs]
    exposures = random.uniform(10, 100, 9) * (np.arange(9) != 4)
    deaths = random.poisson(0.1 * exposures, (3, 9)).astype(float)

    def log_rates(point):
        logs = jnp.stack([cause(point[owners == index]) for index, cause in enumerate(causes)])
        return (logs[:, :9] - jnp.log(person_years(jnp.exp(logs).sum(axis=0), 9))).ravel()

    point = random.normal(size=4)
    found = jax.jit(competing_scoring(causes, owners, deaths, exposures))(point)
    expected = jax.jit(fisher_scoring(log_rates, deaths.ravel(), np.tile(exposures, 3)))(point)
    for ours, plain in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-10)
