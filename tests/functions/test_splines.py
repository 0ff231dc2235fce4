"""The public splines and their solver, against SciPy, statsmodels and the built-in fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import interpolate, linalg, optimize

import jaxmort as jm
from jaxmort import functions


@pytest.fixture(scope="module")
def year(adults):
    return adults.select(sex="female", years=2012)


@pytest.fixture(scope="module")
def cells(year):
    (series,) = year.series
    return series.deaths[:, 0], series.exposures[:, 0]


AGES = np.arange(30.0, 99)
BASIS, PENALTY = functions.spline_basis(AGES, 13), functions.difference_penalty(16)


def test_the_basis_is_scipys():
    knots = 30 - 0.68 + 1.02 * 68 / 13 * np.arange(-3, 17)
    expected = interpolate.BSpline.design_matrix(AGES, knots, 3).toarray()
    np.testing.assert_allclose(BASIS, expected, atol=1e-12)
    np.testing.assert_allclose(functions.spline_basis(AGES[5:9], 13, span=(30, 98)), BASIS[5:9])


def test_a_p_spline_is_the_built_in_one(year, cells):
    fit = jm.fit(jm.model("p-spline", smoothing=50), year)
    found = functions.composite_link(*cells, None, BASIS, 50 * PENALTY)
    np.testing.assert_allclose(BASIS @ found.coefficients, np.log(fit.rates()["rate"]), atol=1e-8)
    summary = fit.summary().iloc[0]
    assert (found.deviance, found.ed) == pytest.approx((summary["deviance"], summary["ed"]))


def test_ungrouping_is_the_built_in_one(cells):
    composition = 1.0 * (AGES[:65] // 5 == np.arange(6, 19)[:, None])
    deaths, exposures = composition @ cells[0][:65], cells[1][:65]
    grouped = jm.from_arrays(deaths[:, None], composition @ exposures[:, None], AGES[:65:5], [2012])
    single = jm.from_arrays(cells[0][:65, None], exposures[:, None], AGES[:65], [2012])
    (built_in,) = jm.ungroup(grouped.select(ages=(30, 89)), exposures=single).series

    deaths, exposures, composition = deaths[:-1], exposures[:60], composition[:-1, :60]
    x = AGES[:60] + 0.5 + 10 * np.log(AGES[:60] + 0.5)
    basis = functions.spline_basis(x, round(np.ptp(x) / 5))
    penalty = 100 * functions.difference_penalty(basis.shape[1])
    found = functions.composite_link(deaths, exposures, composition, basis, penalty)
    means = exposures * np.exp(basis @ found.coefficients)
    spread = means * (deaths / (composition @ means) @ composition)
    np.testing.assert_allclose(spread, built_in.deaths[:, 0], rtol=1e-6)


def test_without_a_penalty_it_is_the_glm(cells):
    design = np.vander((AGES - 65) / 30, 3)
    glm = sm.GLM(cells[0], design, sm.families.Poisson(), exposure=cells[1]).fit(tol=1e-12)
    found = functions.composite_link(*cells, None, design, np.zeros((3, 3)))
    np.testing.assert_allclose(found.coefficients, glm.params, rtol=1e-8)
    assert (found.deviance, found.ed) == pytest.approx((glm.deviance, 3))


def test_a_constrained_sum_of_exponentials_matches_scipy():
    """A falling and a rising component, seen through overlapping groups of ages."""
    ages, exposures = np.arange(1.0, 61), np.full(60, 1e5)
    composition = np.maximum(1 - abs(ages - np.arange(1, 61, 2)[:, None]) / 2, 0)
    rates = np.exp(-6 - 0.3 * ages) + np.exp(-10 + 0.09 * ages)
    deaths = np.random.default_rng(0).poisson(composition @ (exposures * rates))
    bases = [functions.spline_basis(ages[:30], 3), functions.spline_basis(ages, 6)]
    penalties = [weight * functions.difference_penalty(size) for weight, size in ((99, 6), (9, 9))]
    rows = linalg.block_diag(-np.diff(np.eye(6), axis=0), np.diff(np.eye(9), axis=0))

    def loss(point):
        rates = np.pad(np.exp(bases[0] @ point[:6]), (0, 30)) + np.exp(bases[1] @ point[6:])
        means = composition @ (exposures * rates)
        deviance = 2 * (deaths * np.log(deaths / means) - deaths + means).sum()
        return deviance + point @ linalg.block_diag(*penalties) @ point

    start = np.append(-6 - 3.0 * np.arange(6), -11 + np.arange(9.0))
    rising = optimize.LinearConstraint(rows, 0.9)
    with np.errstate(all="ignore"):
        peer = optimize.minimize(
            loss, start, method="SLSQP", jac="cs", constraints=rising, tol=1e-13
        )
    options = {"constraints": rows, "least": 0.9, "constraint_weight": 1e9}
    found = functions.composite_link(deaths, exposures, composition, bases, penalties, **options)
    assert found.status == jm.Status.CONVERGED
    assert np.isclose(rows @ peer.x, 0.9).any()
    np.testing.assert_allclose(found.coefficients, peer.x, atol=1e-4)


@pytest.mark.slow
def test_first_and_second_derivatives_are_those_of_the_minimum(cells):
    def value(point):
        deaths = cells[0] * jnp.exp(point[0] * np.sin(AGES))
        found = functions.composite_link(deaths, cells[1], None, BASIS, 10 ** point[1] * PENALTY)
        return found.deviance + 10 * found.ed + found.coefficients[3]

    point, steps = np.array([0.1, 2.0]), 1e-4 * np.eye(2)
    for function, derivative in ((value, jax.grad(value)), (jax.grad(value), jax.hessian(value))):
        function = jax.jit(function)
        central = [(function(point + step) - function(point - step)) / 2e-4 for step in steps]
        np.testing.assert_allclose(jax.jit(derivative)(point), central, rtol=1e-5)


def test_a_constraint_that_the_data_break_is_flagged(cells):
    falling = {"constraints": -np.diff(np.eye(16), axis=0)}
    for weight, status in ((1e4, jm.Status.WEAK), (1e9, jm.Status.CONVERGED)):
        options = falling | {"constraint_weight": weight}
        assert functions.composite_link(*cells, None, BASIS, PENALTY, **options).status == status


def test_missing_cells_have_no_weight(cells):
    deaths, exposures = (each.copy() for each in cells)
    deaths[3], exposures[9], exposures[20] = np.nan, np.nan, 0
    kept = ~np.isin(np.arange(69), [3, 9, 20])
    holed = functions.composite_link(deaths, exposures, None, BASIS, PENALTY)
    cut = functions.composite_link(deaths[kept], exposures[kept], None, BASIS[kept], PENALTY)
    np.testing.assert_allclose(holed.coefficients, cut.coefficients, atol=1e-8)
    assert holed.deviance == pytest.approx(cut.deviance)


def test_what_cannot_be_estimated_has_a_status_and_no_values(cells):
    deaths, exposures = cells
    twice = np.column_stack([BASIS[:, :-1], BASIS[:, 0]])
    young = np.where(AGES < 60, deaths, np.nan)
    for arguments, status in (
        ((deaths, exposures, None, twice, 0 * PENALTY), jm.Status.TOO_FEW_DATA),
        ((young, exposures, None, BASIS, 0 * PENALTY), jm.Status.TOO_FEW_DATA),
        ((0 * deaths, exposures, None, BASIS, PENALTY), jm.Status.NO_DATA),
    ):
        found = functions.composite_link(*arguments)
        assert found.status == status
        assert np.isnan([*found.coefficients, found.deviance, found.ed]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, e: functions.composite_link(d, e[1:], None, BASIS, PENALTY), "composition"),
        (lambda d, e: functions.composite_link(d, e, None, BASIS.T, PENALTY), "16 rows"),
        (lambda d, e: functions.composite_link(d, e, None, BASIS, PENALTY[1:]), "penalty"),
        (lambda d, e: functions.composite_link(d, e, None, BASIS, -PENALTY), "semi-definite"),
        (lambda d, e: functions.composite_link(-d, e, None, BASIS, PENALTY), "negative"),
        (lambda d, e: functions.composite_link(d[:, None], e, None, BASIS, PENALTY), "vmap"),
        (lambda d, e: functions.composite_link(d, e, None, BASIS, PENALTY, least=1), "constraints"),
        (lambda d, e: jax.jit(lambda count: functions.spline_basis(AGES, count))(5), "concrete"),
        (lambda d, e: functions.spline_basis(AGES, 5, span=(40, 98)), "every point"),
        (lambda d, e: functions.spline_basis([1.0, 1.0], 5), "range"),
        (lambda d, e: functions.difference_penalty(3, 3), "order"),
    ],
)
def test_mistakes_are_named(cells, call, message):
    with pytest.raises(jm.JaxmortError, match=message):
        call(*cells)


def test_a_span_is_a_pair():
    with pytest.raises(jm.JaxmortError):
        functions.spline_basis(np.arange(10.0), 2, span=3)


def test_a_span_may_be_traced():
    points = np.arange(10.0)
    traced = jax.jit(lambda last: functions.spline_basis(points, 2, span=(0.0, last)))(12.0)
    np.testing.assert_allclose(
        traced, functions.spline_basis(points, 2, span=(0.0, 12.0)), atol=1e-12
    )
