"""Several models together, splits of forecasts, additive terms and the warning of dispersion."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import expectancy, simulated, values, warnings_of


@pytest.fixture(scope="module")
def fits(adults):
    return jm.fit(["gompertz", "lee-miller"], adults)


@pytest.fixture(scope="module")
def forecasts(fits):
    return fits.forecast(2030, paths=40, seed=3)


def test_models_are_forecast_together_as_they_are_alone(fits, forecasts):
    alone = fits["lee-miller"].forecast(2030, paths=40, seed=3).measures(age=65)
    together = forecasts.measures(age=65).query("model == 'lee-miller'")
    pd.testing.assert_frame_equal(together.drop(columns="model").reset_index(drop=True), alone)
    assert list(forecasts.select(sex="male").status()["model"]) == ["gompertz", "lee-miller"]
    with pytest.raises(jm.JaxmortError, match="Did you mean 'age'"):
        forecasts.rates(ages=65)


def test_ranks_count_the_lowest_bics(fits):
    best = fits.summary().sort_values("bic").groupby("sex")["model"].first().value_counts()
    ranks = fits.ranks().set_index("model")
    assert ranks["n_first"][best.index].tolist() == best.tolist()
    assert ranks["mean_rank"].sum() == 3


@pytest.mark.parametrize("kind", ["measures", "distributions", "survival", "trends", "rates"])
def test_a_plot_of_several_models_has_a_line_for_each(forecasts, kind):
    panel = forecasts.plot(kind, sex="male").axes[0]
    labels = {label.split(",")[0] for label in panel.get_legend_handles_labels()[1]}
    assert {"gompertz", "lee-miller"} <= labels


def test_the_survival_plot_draws_the_life_table(forecasts):
    men = forecasts["gompertz"].select(sex="male")
    (line,) = (each for each in men.plot("survival", years=[2030]).axes[0].lines[1:])
    np.testing.assert_allclose(line.get_ydata(), men.life_table().query("year == 2030")["lx"])
    with pytest.raises(jm.JaxmortError, match="starts at 12"):
        men.plot("trends", ages=[12])


@pytest.mark.parametrize("name", ["gompertz", "lee-miller"])
@pytest.mark.parametrize("published", [False, True])
def test_the_effects_on_one_path_add_up_to_its_change(fits, name, published):
    forecast = fits[name].forecast(2030, paths=1, published=published)
    for start, before in ((1990, expectancy(fits[name], 1990)), (2020, expectancy(forecast, 2020))):
        effects = forecast.decompose(start, 2030)
        # Lee-Miller starts from the observed rates, which its parameters do not explain.
        assert ("unexplained" in effects["effect"].tolist()) == (
            name == "lee-miller" or not published
        )
        change = expectancy(forecast, 2030) - before
        np.testing.assert_allclose(effects.groupby("sex")["value"].sum(), change, atol=1e-8)


def test_a_forecast_is_split_from_a_year_of_shock(fits):
    fit = fits["lee-miller"]
    forecast = fit.forecast(2030, paths=1, shock_years=[2000, 2012])
    for start in (2000, 2012):
        change = expectancy(forecast, 2030) - expectancy(fit, start)
        np.testing.assert_allclose(
            forecast.decompose(start, 2030).groupby("sex")["value"].sum(), change
        )


def test_the_ensemble_is_not_split_by_parameter(denmark):
    with pytest.raises(jm.JaxmortError, match="by age"):
        jm.fit("ensemble", denmark).decompose(1980, 2010)


def test_steps_are_the_splits_of_their_own_years(fits):
    fit = fits["gompertz"]
    steps = fit.decompose(1980, 1992, step=5)
    assert steps[["start", "end"]].drop_duplicates().to_numpy().tolist() == [
        [1980, 1985],
        [1985, 1990],
        [1990, 1992],
    ]
    np.testing.assert_allclose(
        steps.query("start == 1985")["value"], fit.decompose(1985, 1990)["value"]
    )
    assert len(jm.plot(steps).axes) == 2


@pytest.mark.slow
def test_the_terms_of_code_are_those_of_its_formula(denmark):
    fit = jm.fit("code", denmark.select(sex="male", ages=(0, 98), years=2012))
    p, age = fit.parameters().set_index("parameter")["value"], np.arange(99)
    rates = fit.components().pivot(index="age", columns="component", values="rate")
    terms = rates.div(1 + rates.sum(axis=1) / 2, axis=0)
    np.testing.assert_allclose(terms["childhood"], p["A"] / (age + p["B"]), rtol=1e-9)
    np.testing.assert_allclose(terms["early_adult"], p["a"] / (1 + np.exp(16 - age)), rtol=1e-9)
    np.testing.assert_allclose(rates.sum(axis=1), fit.rates()["rate"])
    assert "component" not in jm.decompose(fit, fit)


def test_a_back_test_scores_other_measures_on_request(adults):
    result = jm.backtest(
        "lee-miller", adults, origins=2002, horizon=10, paths=40, poisson_noise=False
    )
    assert set(result.scores()["measure"]) == {"life_expectancy", "gini", "log_rate"}
    forecast = jm.fit("lee-miller", adults.select(years=(None, 2002))).forecast(2012, paths=40)
    observed = jm.measures(adults.select(years=(2003, None)))
    scores = result.scores(pooled=True, measures=["modal_age", "e_dagger"])
    for name in ("modal_age", "e_dagger"):
        errors = values(forecast.measures(), name) - values(observed, name)
        assert values(scores, name, "mae") == pytest.approx(np.abs(errors).mean())


def test_overdispersion_is_measured_and_its_remedy_works():
    ages, random = np.arange(40, 90), np.random.default_rng(1)
    rates = np.exp((ages[:, None] - 85) / 10 + np.zeros(6)) / 10
    exposures = 2500 / rates
    # Each cell has 2,500 deaths, whose variance is then nine times that.
    noisy = rates * (1 + np.sqrt(8 / 2500) * random.standard_normal(rates.shape))
    sound, fit = (jm.fit("gompertz", simulated(each, exposures, ages)) for each in (rates, noisy))
    assert warnings_of(lambda: sound.bootstrap(10))[1] == []
    for call in (fit.bootstrap, fit.posterior, fit.delta):
        (message,) = (each for each in warnings_of(call)[1] if "deviance" in each)
        assert float(re.search(r"\(([\d.]+) times\)", message)[1]) == pytest.approx(3, abs=0.3)
    residual, messages = warnings_of(lambda: fit.bootstrap(200, method="residual"))
    wide, narrow = (
        each.parameters().eval("upper - lower") for each in (residual, fit.bootstrap(200))
    )
    assert messages == []
    assert (wide / narrow).mean() == pytest.approx(3, abs=0.4)
