"""What a default forecast adds to a model, what it withholds, and the switch that stops both."""

import jax
import numpy as np
import pytest

import jaxmort as jm
from jaxmort.engine.lapack_batches import has_large_batch
from tests.forecasting.test_shocks import AGES, YEARS, with_shock
from tests.helpers import expectancy, simulated, values, warnings_of


@pytest.fixture(scope="module")
def erratic():
    """Two populations, of which the second has rates that wander by a quarter each year."""
    steady = np.exp((AGES[:, None] - 80) / 10 - 0.01 * np.arange(40)) / 10
    walk = np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.25, 40)))
    parts = [
        simulated(rates, 1e5, AGES, population=name).series[0]
        for name, rates in (("steady", steady), ("erratic", steady[:, ::-1] * walk / walk[-1]))
    ]
    return jm.fit("poisson-lee-carter", jm.MortalityData(tuple(parts)))


def test_a_published_forecast_is_the_formula_of_its_paper():
    years = np.arange(80)
    rates = np.exp((AGES[:, None] - 80) / 10 - 0.03 * np.minimum(years, 30) - 0.005 * years) / 10
    data = simulated(rates * np.where(years == 79, 1.3, 1), 1e6, AGES)
    fit = jm.fit("poisson-lee-carter", data)
    alpha, beta, kappa = (values(fit.parameters(), name) for name in ("alpha", "beta", "kappa"))
    ahead = kappa[-1] + np.arange(1, 11) * (kappa[-1] - kappa[0]) / 79
    published = jm.to_matrix(fit.forecast(2039, paths=1000, published=True).rates())
    np.testing.assert_allclose(published, np.exp(alpha[:, None] + beta[:, None] * ahead), rtol=1e-4)
    # The default one has the last 50 years' pace, and leaves the shock behind.
    careful = jm.to_matrix(fit.forecast(2059).rates())
    np.testing.assert_allclose(np.log(careful[2049] / careful[2059]), 0.05, atol=0.02)


def test_an_absurd_forecast_is_withheld_and_the_advice_works(erratic):
    forecast, warned = warnings_of(lambda: erratic.forecast(2090, paths=200))
    assert forecast.status()["status"].tolist() == ["converged", "implausible"]
    assert any("implausible" in text and "erratic" in text for text in warned)
    withheld, shown = (forecast.select(population=name) for name in ("erratic", "steady"))
    assert withheld.checks()["check"].tolist() == ["useless_interval"]
    for result, is_empty in ((withheld, True), (shown, False)):
        columns = [
            result.rates()["rate"],
            result.measures()["upper"],
            result.life_table()["ex"],
            result.annuity(65, 0.02, year=2050)["value"],
            result.draws("measures")["value"],
        ]
        assert [column.isna().all() for column in columns] == [is_empty] * 5
    assert np.isfinite(expectancy(erratic.forecast(1992, paths=200), 1992)).all()
    assert np.isfinite(expectancy(erratic.forecast(2090, published=True), 2090)).all()


def test_a_total_with_a_withheld_part_is_empty(erratic):
    assert np.isnan(expectancy(erratic.forecast(2090, paths=200).aggregate("population"), 2090))


def test_a_stated_assumption_is_never_withheld(erratic):
    forecast = erratic.forecast(2090, paths=200, long_term_rate=0.01)
    assert np.isfinite(expectancy(forecast, 2090)).all()


def test_the_pure_function_withholds_too(erratic):
    series = erratic.data.series[1]
    future = jm.simulate(
        "poisson-lee-carter", series.deaths, series.exposures, series.ages, series.years, to=2090
    )
    assert future.status == jm.Status.IMPLAUSIBLE and np.isnan(future.log_rates).all()


def test_the_error_of_the_model_is_all_the_spread_of_an_exact_trend():
    fit = jm.fit("poisson-lee-carter", with_shock({}).select(years=(None, 2019)))
    rates = fit.forecast(2039, paths=4000).rates().query("age == 70 and year == 2039")
    level, pace, _ = np.array(fit.model.forecast_error)
    size = np.hypot(level, pace * 60 * np.arctan(20 / 60))
    assert np.log(rates.eval("upper / lower").item()) == pytest.approx(2.563 * size, rel=0.05)
    certain = fit.forecast(2041, paths=100, parameter_uncertainty=False).rates()
    assert certain.eval("upper / lower").max() < 1.01


def test_a_forecast_is_the_same_alone_as_beside_other_populations(erratic):
    alone = jm.fit("poisson-lee-carter", erratic.data.select(population="steady"))
    both = erratic.forecast(2000, paths=20).select(population="steady")
    np.testing.assert_allclose(
        alone.forecast(2000, paths=20).rates()["upper"], both.rates()["upper"]
    )


@pytest.mark.slow
@pytest.mark.optimised
def test_a_traced_fade_out_of_range_fails():
    (series,) = with_shock({2021: 1.3}).series

    @jax.jit
    def simulated_with(fade):
        cells = series.deaths, series.exposures, series.ages, YEARS
        return jm.simulate("gompertz", *cells, to=2030, paths=4, fade=fade)

    assert np.isfinite(simulated_with(0.5).log_rates).all()
    assert np.isnan(simulated_with(1.5).log_rates).all()
    assert simulated_with(1.5).status == jm.Status.NOT_FINITE


def test_a_trend_that_stood_still_is_trusted_least():
    def spread(fall):
        rates = np.exp((AGES[:, None] - 80) / 10 - fall * np.arange(40)) / 10
        data = jm.from_arrays(1e7 * rates, np.full(rates.shape, 1e7), AGES, 1980 + np.arange(40))
        rows = jm.fit("lee-carter", data).forecast(2039).rates().query("age == 70")
        return np.log(rows.eval("upper / lower").iloc[-1])

    stagnation = jm.model("lee-carter").forecast_error.stagnation
    assert spread(1e-5) / spread(0.025) == pytest.approx(stagnation, rel=0.02)


def test_the_first_year_after_a_war_is_no_collapse():
    fit = jm.fit("poisson-lee-carter", with_shock({2015: 2.5}).select(years=(None, 2015)))
    after, (calm, war) = (
        expectancy(fit.forecast(2016), 2016),
        values(fit.measures(), "life_expectancy")[-2:],
    )
    assert war < after < calm - 3


def test_sexes_that_a_model_holds_together_stay_in_order(denmark):
    draws = jm.fit("li-lee", denmark).forecast(2100, paths=200).draws("measures")
    women, men = values(draws.query("year == 2100"), "life_expectancy").reshape(2, -1)
    assert (women > men).all()


@pytest.mark.slow
def test_a_plot_and_a_report_say_what_is_withheld(erratic, tmp_path):
    forecast = erratic.forecast(2090, paths=200)
    assert "1 of the forecasts withheld" in forecast.plot().get_suptitle()
    jm.write_report(forecast, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "withheld as implausible" in page.split("<img")[0]
    assert "failed draws" not in page and "nan<" not in page


@pytest.mark.slow
def test_the_care_adds_no_batch_that_lapack_could_hang_on(adults):
    series = adults.series[0]

    def forecast(deaths):
        cells = deaths, series.exposures, series.ages, series.years
        return jm.simulate(jm.model("p-spline", smoothing=10), *cells, to=2020, paths=4).log_rates

    assert not has_large_batch(
        jax.make_jaxpr(jax.vmap(forecast))(np.stack([series.deaths] * 40)).jaxpr
    )
