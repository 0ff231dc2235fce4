import jax
import numpy as np
import pytest
from statsmodels.tsa import api as oracle
from statsmodels.tsa.stattools import kpss as oracle_kpss

import jaxmort as jm
from jaxmort.timeseries.arima import kpss
from jaxmort.timeseries.joint import Noise, simulate_jointly
from jaxmort.timeseries.process import covariance_root, whitened

RANDOM = np.random.default_rng(0)
PAIR = np.cumsum(RANDOM.multivariate_normal([0.3, -0.1], [[1, 0.6], [0.6, 1]], 60), axis=0)


def point_forecast(process, fit, steps):
    width = fit.residuals.shape[1]
    return process.simulate(
        fit.state, np.zeros((steps, width)), np.zeros(process.coefficient_count(width))
    )


def simulated_paths(process, fit, steps, coefficients=1, resample=False):
    random, width = np.random.default_rng(1), fit.residuals.shape[1]
    deviates = coefficients * random.normal(size=(20_000, process.coefficient_count(width)))
    noise = Noise(random.normal(size=(20_000, steps, width)), deviates)
    return np.asarray(simulate_jointly([process], [fit], noise, resample)[0])


@pytest.mark.parametrize("resample", [False, True])
def test_a_random_walk_has_the_textbook_moments(resample):
    process, changes = jm.RandomWalk(), np.diff(PAIR, axis=0)
    last = simulated_paths(process, process.fit(PAIR), 20, resample=resample)[:, -1]
    np.testing.assert_allclose(last.mean(axis=0), PAIR[-1] + 20 * changes.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(np.cov(last.T), np.cov(changes.T) * (20 + 20**2 / 59), rtol=0.04)


def test_a_gap_does_not_change_the_drift():
    holed = PAIR.copy()
    holed[20:25] = np.nan
    np.testing.assert_allclose(jm.RandomWalk().fit(holed).state.drift, (PAIR[-1] - PAIR[0]) / 59)


@pytest.mark.parametrize(("trend", "lags"), [("n", 1), ("c", 1), ("ct", 1), ("ct", 2)])
def test_var_matches_statsmodels(trend, lags):
    series = np.diff(PAIR, axis=0) + 0.5 * np.diff(PAIR, axis=0, prepend=0)[:-1]
    process = jm.VAR(lags=lags, constant="c" in trend, trend="t" in trend)
    fit, theirs = process.fit(series), oracle.VAR(series).fit(lags, trend=trend)
    np.testing.assert_allclose(
        point_forecast(process, fit, 10), theirs.forecast(series, 10), atol=1e-7
    )
    paths = simulated_paths(process, fit, 5, coefficients=0)
    np.testing.assert_allclose(np.cov(paths[:, -1].T), theirs.mse(5)[-1], rtol=0.05)
    errors = np.sqrt(
        np.outer(np.diag(fit.state.slopes_root @ fit.state.slopes_root.T), np.diag(theirs.sigma_u))
    )
    np.testing.assert_allclose(errors, theirs.stderr_endog_lagged, rtol=1e-6)


def test_a_var_of_differences_adds_up_its_forecast():
    process, changes = jm.VAR(differences=1), np.diff(PAIR, axis=0)
    expected = PAIR[-1] + oracle.VAR(changes).fit(1).forecast(changes, 8).cumsum(axis=0)
    np.testing.assert_allclose(point_forecast(process, process.fit(PAIR), 8), expected, atol=1e-7)


@pytest.mark.parametrize(("own", "status"), [(1e-5, "TOO_FEW_DATA"), (0.1, "CONVERGED")])
def test_a_var_fails_if_a_series_all_but_repeats_the_others(own, status):
    third = PAIR.sum(axis=1) + own * np.random.default_rng(1).normal(size=60)
    assert jm.VAR().fit(np.column_stack([PAIR, third])).status == jm.Status[status].value


@pytest.mark.slow
def test_no_var_path_explodes():
    process = jm.VAR()
    assert np.abs(simulated_paths(process, process.fit(PAIR[:15]), 200)).max() < 1e4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("order", "holes"), [((1, 1, 1), []), ((2, 0, 1), [10, 30, 31]), ((0, 2, 1), [])]
)
def test_arima_matches_statsmodels(order, holes):
    series = np.convolve(np.random.default_rng(4).normal(size=72), [1, 0.7, 0.3], "valid")
    for _ in range(order[1]):
        series = np.cumsum(series + 0.2)
    series[holes] = np.nan
    process = jm.ARIMA(*order, constant=order[1] < 2)
    fit = jax.jit(process.fit)(series[:, None])
    theirs = oracle.ARIMA(series, order=order, trend="ctn"[order[1]]).fit()
    assert fit.state.log_likelihood[0] == pytest.approx(theirs.llf, abs=0.01)
    forecast = theirs.get_forecast(10)
    gaps = (point_forecast(process, fit, 10)[:, 0] - forecast.predicted_mean) / forecast.se_mean
    assert np.abs(gaps).max() < 0.01
    spread = simulated_paths(process, fit, 10, coefficients=0)[..., 0].std(axis=0)
    np.testing.assert_allclose(spread, forecast.se_mean, rtol=0.06)


@pytest.mark.filterwarnings("ignore")
def test_kpss_matches_statsmodels():
    assert kpss(PAIR[:, 0], np.ones(60, bool)) == pytest.approx(oracle_kpss(PAIR[:, 0], nlags=1)[0])


@pytest.mark.slow
def test_automatic_orders_match_auto_arima(reference):
    shifts = reference("stad")
    kappa = reference("lee_carter").query("model == 'poisson' and term == 'kappa'")
    series = [shifts.query("population == @name")["s"] for name in ("SWE", "CHE")] + [
        kappa["value"]
    ]
    padded = np.stack(
        [np.pad(each, (51 - len(each), 0), constant_values=np.nan) for each in series]
    )
    process, theirs = jm.ARIMA(), reference("arima")
    fits = jax.jit(jax.vmap(process.fit))(padded[..., None])
    np.testing.assert_array_equal(fits.state.order[:, 0], theirs[["p", "q", "drift"]].astype(int))
    np.testing.assert_array_equal(fits.state.d[:, 0], theirs["d"])
    np.testing.assert_allclose(fits.state.aicc[:, 0], theirs["aicc"], atol=1e-3)
    forecasts = jax.vmap(lambda fit: point_forecast(process, fit, 20))(fits)
    np.testing.assert_allclose(forecasts[:, -1, 0], theirs["mean_h20"], rtol=1e-3)


def test_the_root_of_many_dependent_series_is_exact_and_undoes_their_whitening():
    random = np.random.default_rng(1)
    residuals = random.normal(size=(30, 20)) @ np.linspace(-1, 1, 40) ** np.arange(20)[:, None]
    residuals[:, 7] = 0
    root, scaled = np.asarray(covariance_root(residuals)), residuals / np.sqrt(30)
    ridge = np.diag(np.sqrt(1e-9 * (scaled**2).sum(axis=0) + 1e-30))
    expected = np.linalg.qr(np.vstack([scaled, ridge]), mode="r").T
    np.testing.assert_allclose(root, expected * np.sign(np.diagonal(expected)), atol=1e-9)
    np.testing.assert_allclose(whitened(residuals) @ root.T, scaled, atol=1e-9)
    assert not whitened(residuals)[:, 7].any()
