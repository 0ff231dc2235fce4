import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import expectancy, values


@pytest.fixture(scope="module")
def fit(adults):
    return jm.fit("gompertz", adults)


@pytest.mark.parametrize("name", ["min-gev", "poisson-lee-carter"])
@pytest.mark.slow
def test_delta_and_bootstrap_intervals_agree(hmd, name):
    fit = jm.fit(
        name, hmd.select(population="JPN", sex="female", ages=(30, 100), years=(2000, 2009))
    )
    instant = fit.delta()
    drawn = fit.bootstrap(2000).measures().query("measure == 'life_expectancy'")
    np.testing.assert_allclose(instant["value"], drawn["value"])
    np.testing.assert_allclose(
        instant["upper"] - instant["lower"], drawn["upper"] - drawn["lower"], rtol=0.1
    )


def test_delta_errors_of_parameters_and_of_any_function(fit):
    errors = fit.parameters()["std_error"]
    np.testing.assert_allclose(fit.delta("parameters")["std_error"], errors, rtol=1e-5)
    gain = fit.delta(lambda found, ages: found.parameters["u"][-1] - found.parameters["u"][0])
    assert gain["std_error"][0] == pytest.approx(np.hypot(errors[0], errors[38]), rel=1e-5)


@pytest.mark.slow
def test_forward_derivatives_in_a_tuning_value(adults):
    series = adults.series[0]

    @jax.jit
    def fitted(smoothing):
        model = jm.model("p-spline", smoothing=smoothing)
        return jm.estimate(
            model, series.deaths[:, :2], series.exposures[:, :2], series.ages.starts, [0, 1]
        ).log_rates

    np.testing.assert_allclose(
        jax.jacfwd(fitted)(10.0), (fitted(10.01) - fitted(9.99)) / 0.02, rtol=1e-4, atol=1e-9
    )


@pytest.mark.slow
def test_an_unconverged_fit_has_no_gradient(adults):
    series, model = adults.series[0], jm.model("min-gev", max_steps=1)
    slopes = jax.grad(
        lambda deaths: jm.estimate(
            model, deaths, series.exposures[:, :1], series.ages.starts, [0]
        ).parameters["u"][0]
    )
    assert np.isnan(slopes(series.deaths[:, :1])).all()


def test_an_annuity_at_constant_mortality():
    surviving = (1 - 0.025) / (1 + 0.025) / 1.03
    value = float(functions.annuity(np.full(300, 0.05), np.arange(300) + 1.0, 0.03))
    assert value == pytest.approx(1 / (1 - surviving))
    assert functions.annuity(np.full(3, 0.05), [65, 66, 67], 0.03, due=False) == pytest.approx(
        value - 1, rel=1e-3
    )


def test_paths_without_noise_are_the_point_forecast(fit):
    parameters = fit.estimates[0].parameters
    noise = jax.tree.map(
        jnp.zeros_like, functions.draw_noise(jax.random.key(0), fit.model, parameters, 5, 1)
    )
    paths = functions.forecast_paths(fit.model, parameters, np.arange(30, 99), noise)
    # The rates of the median parameters: the median rates differ, as the law is not linear.
    central = fit.forecast(2017).parameters().query("sex == 'female'")
    u, c = values(central, "u"), values(central, "c")
    expected = np.exp((np.arange(30, 99)[:, None] - u) / c) / c
    np.testing.assert_allclose(np.exp(paths[..., 0]), expected, rtol=1e-7)


def test_calibration_meets_each_series_targets(fit):
    wanted = {("DNK", "female"): 58.0, ("DNK", "male"): 55.0}
    result = jm.calibrate(
        fit, ["u", "c"], targets={"life_expectancy": wanted, "gini": 0.1}, years=2050
    )
    assert set(result.status()["status"]) == {"converged"}
    np.testing.assert_allclose(values(result.measures(), "life_expectancy"), [58, 55], rtol=1e-5)
    np.testing.assert_allclose(values(result.measures(), "gini"), 0.1, rtol=1e-5)
    assert result.history().groupby("sex")["loss"].is_monotonic_decreasing.all()


def test_any_loss_and_any_optimiser(fit):
    def misfit(candidate):
        return functions.deviance(2 * candidate.deaths, candidate.exposures, candidate.log_rates)

    result = jm.calibrate(fit, "u", loss=misfit, optimiser=optax.adam(0.1), max_steps=2000)
    u, c = (values(fit.parameters(), name)[38::39] for name in "uc")
    np.testing.assert_allclose(values(result.parameters(), "u"), u - c * np.log(2), atol=1e-4)


@pytest.mark.slow
def test_calibrations_that_cannot_work_say_so(fit):
    with pytest.raises(jm.JaxmortError, match="not finite at the start"):
        jm.calibrate(fit, "u", loss=lambda candidate: jnp.log(0 * candidate.log_rates.sum()))
    with pytest.warns(jm.JaxmortWarning, match="missed its targets"):
        result = jm.calibrate(fit, "u", targets={"life_expectancy": 55, "gini": 0.3})
    assert "converged" not in set(result.status()["status"])


@pytest.mark.parametrize("name", ["apci", "apc"])
def test_calibrating_to_a_forecast_finds_its_parameter(denmark, name):
    """Time and the cohort index must move on with the calendar."""
    fit = jm.fit(name, denmark.select(sex="male", ages=(55, 98)))
    own = {"jump_off": "fitted", "time_series": {"kappa": "random-walk"}}
    forecast = fit.forecast(2040, paths=2000, parameter_uncertainty=False, **own)
    target = {"life_expectancy": expectancy(forecast, 2040)}
    found = values(jm.calibrate(fit, "kappa", targets=target, years=2040).parameters(), "kappa")
    assert found == pytest.approx(values(forecast.parameters(), "kappa")[-1], abs=0.01)


@pytest.mark.parametrize("function", [functions.deviance, functions.log_likelihood])
@pytest.mark.parametrize("shape", [(5, 1), (5, 5), (4,)])
def test_a_likelihood_does_not_cross_the_ages(function, shape):
    with pytest.raises(jm.JaxmortError, match="one shape"):
        function(np.ones(5), np.ones(5), np.zeros(shape))


def test_a_likelihood_has_its_gradient_far_from_the_maximum(adults):
    (series,) = adults.select(sex="male", years=2000).series

    def likelihood(u):
        log_rates = functions.log_rates("gompertz", {"u": u, "c": jnp.ones(1)}, series.ages)
        return functions.log_likelihood(series.deaths, series.exposures, log_rates)

    exact = (series.exposures[:, 0] * np.exp(series.ages.starts) - series.deaths[:, 0]).sum()
    assert jax.grad(likelihood)(jnp.zeros(1)).item() == pytest.approx(exact)


@pytest.mark.slow
def test_a_gradient_where_two_parameters_stand_in_for_each_other(denmark):
    """In 2004 the hump begins as a step, so its onset can trade against its height."""
    (series,) = denmark.select(sex="male", ages=(0, 98), years=2004).series

    def estimate(deaths):
        return jm.estimate("rogers-planck", deaths, series.exposures, series.ages, [2004])

    change = series.deaths * np.random.default_rng(1).normal(size=(99, 1))
    slopes = jax.jit(lambda deaths: jax.jvp(estimate, (deaths,), (change,)))
    (found, exact), (up, _), (down, _) = (
        slopes(series.deaths + h * change) for h in (0, 1e-5, -1e-5)
    )
    assert found.status == jm.Status.AT_BOUNDARY
    np.testing.assert_allclose(exact.log_rates, (up.log_rates - down.log_rates) / 2e-5, atol=1e-4)
