import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort.engine.engine import Engine
from jaxmort.inference.bands import band
from jaxmort.inference.draws import Draws
from jaxmort.inference.view import View
from jaxmort.numerics import poisson_draws
from tests.helpers import simulated, values


@pytest.mark.optimised
@pytest.mark.parametrize("method", ["poisson", "residual"])
@pytest.mark.slow
def test_eighty_percent_intervals_cover_the_truth(adults, method):
    ages, truth, worlds = np.arange(30, 99), {"u": 85.0, "c": 10.0, "xi": 0.05}, 1000
    hazard = np.asarray(jm.model("min-gev").hazard(truth, ages))
    exposures = adults.series[0].exposures[:, -1:]
    data = simulated(np.tile(hazard[:, None], worlds), exposures, ages, first_year=1000)
    intervals = jm.fit("min-gev", data).bootstrap(200, method=method)
    exact = jm.measures(jm.from_arrays(hazard * 1e9, np.full(69, 1e9), ages, 2000))
    rates = intervals.rates()
    checks = [(intervals.parameters(), name, value) for name, value in truth.items()]
    checks.append((intervals.measures(), "life_expectancy", values(exact, "life_expectancy")))
    for table, name, value in checks:
        covered = (values(table, name, "lower") <= value) & (value <= values(table, name, "upper"))
        assert 0.76 <= covered.mean() <= 0.84, name
    assert (
        0.76
        <= pd.Series(np.tile(hazard, worlds)).between(rates["lower"], rates["upper"]).mean()
        <= 0.84
    )


def test_few_refits_of_a_surface_do_not_depend_on_how_they_are_shared(adults):
    fit = jm.fit("poisson-lee-carter", adults.select(sex="male"))
    alone, shared = (fit.bootstrap(41, threads=count).draws("parameters") for count in (1, 5))
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)
    assert alone["draw"].nunique() == 41


@pytest.mark.slow
def test_the_seed_alone_decides_the_draws(adults):
    fit = jm.fit("min-gev", adults)
    usual = fit.bootstrap(70, seed=3).measures()
    pd.testing.assert_frame_equal(
        usual, fit.bootstrap(70, seed=3, chunk_size=96, threads=1).measures(), rtol=1e-9
    )
    alone = jm.fit("min-gev", adults.select(sex="male")).bootstrap(70, seed=3).measures()
    np.testing.assert_allclose(alone["lower"], usual.query("sex == 'male'")["lower"])
    assert not np.allclose(usual["lower"], fit.bootstrap(70, seed=4).measures()["lower"])


@pytest.mark.parametrize(
    ("table", "key", "column"),
    [
        ("parameters", "parameter", "value"),
        ("measures", "measure", "value"),
        ("rates", "age", "rate"),
    ],
)
def test_intervals_are_the_quantiles_of_the_draws(adults, table, key, column):
    fit = jm.fit("min-gev", adults.select(years=(2000, 2002)))
    intervals = fit.bootstrap(50, level=0.9)
    summary = getattr(intervals, table)()
    quantiles = intervals.draws(table).groupby(["sex", "year", key])[column].quantile(0.05)
    np.testing.assert_allclose(summary.sort_values(["sex", "year", key])["lower"], quantiles)
    np.testing.assert_allclose(summary[column], getattr(fit, table)()[column])


def test_failed_replicates_are_counted():
    data = jm.from_arrays([0, 1, 0, 1, 0, 1], np.full(6, 10.0), range(80, 86), 2000)
    with pytest.warns(jm.JaxmortWarning, match="refits of gompertz failed"):
        intervals = jm.fit("gompertz", data).bootstrap(200)
    assert 0 < intervals.status()["n_failed"].item() < 100


def test_quantiles_skip_a_minority_of_missing_draws():
    draws = np.random.default_rng(0).normal(size=(3, 40))
    draws[1, :5], draws[2, :30] = np.nan, np.nan
    expected = np.nanquantile(draws, 0.9, axis=1)
    np.testing.assert_allclose(band(draws, 0.8).upper, [*expected[:2], np.nan])


def test_the_sampler_inverts_the_poisson_distribution_exactly():
    random = np.random.default_rng(0)
    means = np.exp(random.uniform(np.log(30), np.log(1e5), (200, 1)))
    normal = np.clip(random.normal(size=(200, 500)) * 1.7, -6, 6)
    np.testing.assert_array_equal(
        poisson_draws.poisson_quantile(means, normal),
        stats.poisson.ppf(stats.norm.cdf(normal), means),
    )


@pytest.mark.parametrize("mean", [30.0, 30.7, 47.2, 180.0, 3000.5])
def test_the_sampler_is_exact_on_both_sides_of_every_jump(mean):
    counts = np.arange(*stats.poisson.ppf([1e-6, 1 - 1e-6], mean))
    jumps = stats.norm.ppf(stats.poisson.cdf(counts, mean))
    found = poisson_draws.poisson_quantile(
        np.full((2, 1), mean), jumps + np.array([[-1e-7], [1e-7]])
    )
    np.testing.assert_array_equal(found, [counts, counts + 1])


@pytest.mark.parametrize(
    ("chosen", "size"), [(slice(None), 20), (slice(4, 14), 20), (slice(None), 2)]
)
def test_each_path_is_evaluated_with_its_own_refit(adults, chosen, size):
    series, random = adults.series[0], np.random.default_rng(0)
    alpha, beta = random.normal([[[-4]], [[0]]], 0.1, (2, len(series.ages), 3))
    kappa = random.normal(size=(5, 30))
    draws = Draws(series, np.arange(5), {"alpha": alpha, "beta": beta, "kappa": kappa})
    view = View(jm.model("poisson-lee-carter"))
    rates = draws.rates(view, Engine(chunk_size=size), draws=chosen)
    expected = alpha.repeat(10, axis=1)[:, None] + beta.repeat(10, axis=1)[:, None] * kappa
    np.testing.assert_allclose(np.log(rates), expected[..., chosen])


def test_a_numpy_string_names_the_same_draws(adults):
    (series,) = adults.select(sex="male", years=2000).series
    cells = (series.deaths, series.exposures, series.ages.labels, 2000)
    plain, wrapped = (
        jm.fit("gompertz", jm.from_arrays(*cells, population=name)).bootstrap(5).parameters()
        for name in ("A", np.str_("A"))
    )
    assert plain["lower"].equals(wrapped["lower"])
