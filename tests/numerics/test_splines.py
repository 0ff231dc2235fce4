import numpy as np
import pytest
from scipy.interpolate import BSpline

from jaxmort.numerics.linalg import banded, block_banded
from jaxmort.numerics.splines import b_splines as splines
from jaxmort.numerics.splines.glam import penalty_blocks, time_basis
from jaxmort.numerics.splines.hats import Hats

RANDOM = np.random.default_rng(0)


def test_basis_and_evaluation_match_scipy():
    knots, points = splines.Knots.over(30.0, 110.0, 16), np.linspace(30, 110, 57)
    spline = BSpline(knots.start + knots.width * np.arange(-3, 20), RANDOM.normal(size=19), 3)
    np.testing.assert_allclose(splines.basis(points, knots) @ spline.c, spline(points), atol=1e-12)
    coefficients = splines.jnp.asarray(spline.c)
    np.testing.assert_allclose(
        splines.evaluate(coefficients, knots, points), spline(points), atol=1e-12
    )
    line = spline(knots.start) + spline(knots.start, 1) * -20
    np.testing.assert_allclose(
        splines.evaluate(coefficients, knots, np.array(knots.start - 20)), line
    )


def test_band_algebra_matches_dense():
    basis = splines.basis(np.arange(50.0), splines.Knots.over(0, 49, 8))
    weights = RANDOM.uniform(1, 2, 50)
    inverse, right = np.linalg.inv(basis.T * weights @ basis), RANDOM.normal(size=11)
    factor = banded.factorise(banded.row_products(basis) @ weights)
    np.testing.assert_allclose(factor.solve(right), inverse @ right)
    for offset, band in enumerate(factor.inverse_bands()):
        np.testing.assert_allclose(band[: 11 - offset], np.diagonal(inverse, offset))


def test_array_algebra_matches_the_kronecker_form_on_a_long_padded_series():
    ages = splines.basis(np.arange(12.0), splines.Knots.over(0, 11, 2))
    time, _ = time_basis(splines.jnp.arange(140.0), 97, 5)
    weights = RANDOM.uniform(1, 2, (140, 12)) * (np.arange(140) < 97)[:, None]
    by_year = np.einsum("ta,ai,aj->tij", weights, ages, ages)
    roughness = penalty_blocks(time.roughness, time.live, 0.5 * np.eye(5), np.full(5, 3.0))
    blocks = time.information(by_year) + roughness
    factor = block_banded.factorise(blocks)
    full, rough = np.kron(time.matrix[:97, :22], ages), splines.differences(22, 2)
    penalty = 0.5 * np.eye(110) + 3 * np.kron(rough.T @ rough, np.eye(5))
    inverse = np.linalg.inv(full.T * weights[:97].ravel() @ full + penalty)
    right = RANDOM.normal(size=(31, 5))
    np.testing.assert_allclose(factor.solve(right)[:22].ravel(), inverse @ right[:22].ravel())
    variances = np.einsum("tij,ai,aj->ta", time.covariances(factor.inverse_blocks()), ages, ages)
    np.testing.assert_allclose(variances[:97].ravel(), np.diag(full @ inverse @ full.T))
    rows = np.random.default_rng(1).normal(size=(31, 3, 5))
    root = np.linalg.cholesky(block_banded.dense(blocks))
    np.testing.assert_allclose(
        block_banded.factorise_and_whiten(blocks, rows)[1].mT.reshape(-1, 3),
        np.linalg.solve(root, rows.swapaxes(1, 2).reshape(-1, 3)),
        atol=1e-12,
    )


@pytest.mark.parametrize(
    "points", [np.arange(111), np.arange(37, 62), np.array([0, 2.5, *range(7, 90, 5)]), np.ones(1)]
)
def test_the_information_of_hats_is_that_of_their_dense_matrix(points):
    random = np.random.default_rng(0)
    values = np.array([np.interp(points, (0, 1, 10, 20, 40, 70, 99), row) for row in np.eye(7)])
    weights, point = random.exponential(size=(len(points), 3)), random.normal(0, 2, (7, 3))
    means, hats = weights * np.exp(values.T @ point), Hats(values)
    dense = np.einsum("ir,jr,rc->ijc", values, values, means)
    for found in (hats.information(means), hats.information_at(point, hats.in_runs(weights))):
        np.testing.assert_allclose(found.diagonal, np.diagonal(dense).T, 1e-11, 1e-11)
        np.testing.assert_allclose(found.beside, np.diagonal(dense, 1).T, 1e-11, 1e-11)
