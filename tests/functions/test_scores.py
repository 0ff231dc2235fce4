"""Likelihoods by cell, and scores of paths."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxmort as jm
from jaxmort import functions

DEATHS, RATES = np.array([0.0, 4, 30, np.nan, 0]), np.array([0.01, 0.1, 0.5, 0.2, np.nan])
EXPOSURES = np.array([100.0, 48, 45, 10, 0])
MEANS = EXPOSURES * RATES


@pytest.mark.parametrize(
    ("function", "options", "peer"),
    [
        (functions.poisson_log_likelihood, (), stats.poisson(MEANS)),
        (
            functions.binomial_log_likelihood,
            (),
            stats.binom(EXPOSURES + DEATHS / 2, RATES / (1 + RATES / 2)),
        ),
        (functions.negative_binomial_log_likelihood, (0.1,), stats.nbinom(10, 10 / (10 + MEANS))),
    ],
)
def test_likelihoods_are_scipys_and_empty_cells_give_zero(function, options, peer):
    cells = function(DEATHS, EXPOSURES, np.log(RATES), *options)
    np.testing.assert_allclose(cells, [*peer.logpmf(DEATHS)[:3], 0, 0], rtol=1e-12)
    slopes = jax.jit(jax.grad(lambda logs: function(DEATHS, EXPOSURES, logs, *options).sum()))
    assert np.isfinite(slopes(np.log(RATES))).all()
    assert function(0.0, 10.0, -np.inf, *options) == 0
    with pytest.raises(jm.JaxmortError, match="negative"):
        function(-DEATHS, EXPOSURES, np.log(RATES), *options)
    with pytest.raises(jm.JaxmortError, match="shapes"):
        function(DEATHS, EXPOSURES, np.zeros(4), *options)


def test_the_negative_binomial_holds_at_extreme_means_and_dispersions():
    cells = functions.negative_binomial_log_likelihood
    assert float(cells(30.0, 1.0, 100.0, 0.5)) == pytest.approx(np.log(31) - 2 * (100 - np.log(2)))
    assert float(cells(30.0, 1.0, 3.0, 1e-20)) == pytest.approx(stats.poisson.logpmf(30, np.e**3))


def test_scores_of_a_normal_sample_have_their_closed_forms():
    paths, observed = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), 1.5
    crps = observed * (2 * stats.norm.cdf(observed) - 1) + 2 * stats.norm.pdf(observed)
    assert functions.crps(paths[::-1], observed) == pytest.approx(crps - np.pi**-0.5, abs=1e-4)
    edge = stats.norm.ppf(0.9)
    expected = 2 * edge + 10 * (observed - edge)
    assert functions.interval_score(paths, observed) == pytest.approx(expected, abs=2e-3)


def test_crps_is_its_definition_and_ignores_a_few_failed_paths():
    paths = np.random.default_rng(0).normal(size=(3, 7))
    observed = np.array([-1.0, 0.2, 3])
    spread = abs(paths[..., None] - paths[:, None]).mean(axis=(1, 2))
    expected = abs(paths - observed[:, None]).mean(axis=1) - spread / 2
    for failed, result in ((0, expected), (2, expected), (7, np.nan * expected)):
        holed = np.pad(paths, [(0, 0), (failed, 0)], constant_values=np.nan)
        np.testing.assert_allclose(functions.crps(holed, observed), result)
    with pytest.raises(jm.JaxmortError, match="last axis of paths"):
        functions.crps(paths.T, observed)


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["log_rate", "life_expectancy"])
def test_the_pure_score_is_the_backtests(denmark, measure):
    data = denmark.select(open_age=95)
    design = {"horizon": 20, "window": 20, "paths": 40, "seed": 3}
    table = jm.backtest("lee-carter", data, origins=2000, poisson_noise=False, **design).scores()
    cells = [
        np.stack([getattr(each, name) for each in data.series]) for name in ("deaths", "exposures")
    ]
    axes = data.series[0].ages, data.series[0].years
    design |= {"origin": 2000, "measure": measure, "population": "DNK", "sex": ["female", "male"]}
    for score in ("crps", "interval_score", "mae"):
        pure = functions.backtest_score("lee-carter", *cells, *axes, score=score, **design)
        np.testing.assert_allclose(pure, table.loc[table["measure"] == measure, score], rtol=1e-8)


def test_a_level_is_refused_by_the_scores_that_have_none():
    cells = np.ones((40, 20)), np.ones((40, 20)), np.arange(50, 90), np.arange(1990, 2010)
    with pytest.raises(jm.JaxmortError, match="interval_score"):
        functions.backtest_score("gompertz", *cells, origin=2000, horizon=5, level=0.95)
