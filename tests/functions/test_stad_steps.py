import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import values

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def data(adults):
    return adults.select(sex="male", years=(2003, 2012))


@pytest.fixture(scope="module")
def densities(data):
    (series,) = data.series
    return functions.smooth_densities(series.deaths, series.exposures, series.ages)


@pytest.fixture(scope="module")
def standard(densities):
    return functions.aligned_standard(densities, functions.density_mode(densities))


def test_the_steps_give_the_built_in_stad(data, densities, standard):
    (series,), fit = data.series, jm.fit("stad", data)
    shifts = functions.density_mode(densities) - standard.landmark

    def fit_year(deaths, exposures, shift):
        def warp(age, slopes):
            return functions.warp(age, standard.landmark, shift, *slopes)

        return functions.fit_warp(standard, warp, jnp.ones(2), deaths, exposures)

    fitted = jax.vmap(fit_year, -1, -1)(series.deaths, series.exposures, shifts)
    for name, own in zip(("s", "b_lower", "b_upper"), (shifts, *fitted.parameters), strict=True):
        np.testing.assert_allclose(own, values(fit.parameters(), name), atol=1e-6)
    np.testing.assert_allclose(fitted.log_rates, fit.estimates[0].log_rates, atol=1e-6)
    assert fitted.deviance.sum() == pytest.approx(fit.summary()["deviance"].sum())


def test_a_warp_of_ones_own_is_recovered(standard):
    def bent(age, parameters):
        distance = age - standard.landmark - parameters["shift"]
        return standard.landmark + distance + parameters["bend"] * jnp.tanh(distance / 20)

    truth, exposures = {"shift": 3.0, "bend": -2.0}, np.full(69, 1e5)
    deaths = exposures * np.exp(functions.warped_log_rates(standard, bent, truth))
    start = dict.fromkeys(truth, 0)
    fitted = functions.fit_warp(standard, bent, start, deaths, exposures)
    assert fitted.parameters == pytest.approx(truth, abs=1e-6)
    held = functions.fit_warp(
        standard, bent, start, deaths, exposures, upper={"shift": 2, "bend": 9}
    )
    assert (held.parameters["shift"], held.status) == (2, jm.Status.AT_BOUNDARY)
    empty = functions.fit_warp(standard, bent, start, np.nan * deaths, exposures)
    assert empty.status == jm.Status.NO_DATA
    assert np.isnan(empty.log_rates).all()


def test_a_warp_that_runs_away_or_is_undetermined_fails(data, standard):
    cells = data.series[0].deaths[:, -1], data.series[0].exposures[:, -1]

    def stretch(age, point):
        return standard.landmark + point[1] * (age - standard.landmark - point[0])

    starts = jnp.array([[0.0, 1], [80, 1], [0, -1]])
    fitted = jax.vmap(lambda start: functions.fit_warp(standard, stretch, start, *cells))(starts)
    assert fitted.status[0] == jm.Status.CONVERGED
    for deviance in fitted.deviance[1:].tolist():
        assert np.isnan(deviance) or deviance == pytest.approx(float(fitted.deviance[0]))
    unused = functions.fit_warp(standard, stretch, jnp.array([0.0, 1, 0]), *cells)
    assert unused.status == jm.Status.TOO_FEW_DATA


def test_the_mode_of_a_gompertz_density_has_its_first_two_derivatives():
    ages = np.arange(30.0, 111)

    def mode(root):
        z = (ages - root**2) / 12
        return functions.density_mode(jnp.exp(z - jnp.exp(z)), ages)

    slope = jax.jit(jax.grad(mode))
    assert (float(mode(9.0)), float(slope(9.0))) == pytest.approx((81, 18), rel=0.002)
    bend = (slope(9.0001) - slope(8.9999)) / 2e-4
    np.testing.assert_allclose(jax.jit(jax.grad(slope))(9.0), bend, rtol=1e-5)
    assert np.isnan(mode(11.0))


def test_mistakes_are_named(data, densities, standard):
    (series,) = data.series
    cells, shift = (series.deaths[:, 0], series.exposures[:, 0]), lambda age, s: age - s
    for call, message in (
        (lambda: functions.smooth_densities(*cells, series.ages), "age, year"),
        (lambda: functions.density_mode(np.ones(69)), "its ages"),
        (lambda: functions.aligned_standard(densities, np.ones(3)), "10 years"),
        (lambda: functions.aligned_standard(densities, np.full(10, np.nan)), "No year"),
        (lambda: functions.warped_log_rates(standard, lambda age, s: s, 1.0), "one age for each"),
        (lambda: functions.fit_warp(standard, shift, 0, series.deaths, series.exposures), "vmap"),
        (lambda: functions.fit_warp(standard, shift, 0, *cells, lower=[0, 1]), "form of start"),
        (lambda: functions.fit_warp(standard, shift, 0, *cells, lower=1, upper=0), "at most"),
    ):
        with pytest.raises(jm.JaxmortError, match=message):
            call()
