import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxmort.numerics import poisson
from jaxmort.numerics.linalg.dense import solve_positive
from jaxmort.numerics.solvers.newton import Quadratic, minimise
from jaxmort.numerics.status import Status


def rosenbrock(target, **options):
    def quadratic(point):
        residuals, slopes = poisson.with_slopes(
            lambda p: jnp.array([10 * (p[1] - p[0] ** 2), target - p[0]]), point
        )
        return Quadratic(residuals @ residuals / 2, slopes @ residuals, slopes @ slopes.T)

    return minimise(quadratic, jnp.array([-1.2, 1.0]), **options)


def test_the_solution_and_its_derivative():
    assert rosenbrock(2.0).status == Status.CONVERGED
    np.testing.assert_allclose(rosenbrock(2.0).point, [2, 4], rtol=1e-6)
    np.testing.assert_allclose(jax.jacrev(lambda t: rosenbrock(t).point)(2.0), [1, 4], rtol=1e-6)


def test_a_bound_is_reported_and_holds_the_derivative():
    upper = jnp.array([0.5, jnp.inf])
    found = rosenbrock(2.0, upper=upper)
    assert found.status == Status.AT_BOUNDARY
    np.testing.assert_allclose(found.point, [0.5, 0.25], rtol=1e-6)
    np.testing.assert_allclose(jax.jacfwd(lambda t: rosenbrock(t, upper=upper).point)(2.0), 0)


def test_an_unfinished_search_says_so_and_has_no_derivative():
    assert rosenbrock(2.0, max_steps=2).status == Status.MAX_STEPS
    assert np.isnan(jax.grad(lambda t: rosenbrock(t, max_steps=2).point[0])(2.0))
    assert rosenbrock(jnp.nan).status == Status.NOT_FINITE


@pytest.mark.parametrize("size", [1, 4, 20])
def test_small_solves(size):
    root = np.random.default_rng(size).normal(size=(size, size + 2))
    matrix, right = root @ root.T, root[:, 0]
    np.testing.assert_allclose(solve_positive(matrix, right), np.linalg.solve(matrix, right))
    assert np.isnan(solve_positive(-matrix, right)).all()


def test_likelihood_and_deviance_match_scipy():
    deaths, exposures = np.array([0, 3, 40, np.nan, 0]), np.array([5, 20, 100, 7, 0.0])
    log_rates = np.log([0.1, 0.2, 0.3, 0.4, np.inf])
    expected = stats.poisson.logpmf(deaths[:3], [0.5, 4, 30]).sum()
    saturated = stats.poisson.logpmf(deaths[:3], deaths[:3]).sum()
    assert poisson.log_likelihood(deaths, exposures, log_rates) == pytest.approx(expected)
    assert poisson.deviance(deaths, exposures, log_rates) == pytest.approx(
        2 * (saturated - expected)
    )


def test_counts_from_deviance_residuals():
    expected, residuals = np.meshgrid(np.logspace(-4, 6, 40), np.linspace(-12, 12, 241))
    deaths = np.asarray(poisson.deaths_with_residual(residuals, expected))
    exists = residuals > -np.sqrt(2 * expected)
    found = poisson.cell_deviances(deaths, expected, 0 * expected)
    np.testing.assert_allclose(found[exists], residuals[exists] ** 2, atol=1e-6)
    assert ((deaths - expected) * residuals > -1e-9).all()
    assert (deaths[~exists] == 0).all()


def test_a_second_derivative_survives_a_loop():
    def square_of_logarithm(target):
        def quadratic(x):
            return Quadratic((jnp.exp(x) - target * x).sum(), jnp.exp(x) - target, jnp.exp(x)[None])

        return minimise(quadratic, jnp.zeros(1)).point[0] ** 2

    def looped(target):
        return jax.lax.map(square_of_logarithm, jnp.full(2, target)).mean()

    assert float(jax.jit(jax.hessian(looped))(2.0)) == pytest.approx((1 - np.log(2)) / 2)
