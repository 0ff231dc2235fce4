"""The structured algebra of Lee-Carter layers against dense matrices."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import linalg

import jaxmort as jm
from jaxmort.models.lee_carter.layers import Layers, layer_of, point_of


def dense_penalties(layers, parts, years):
    """The matrix for each alpha, then for each beta."""
    for name, index in (("alpha", 0), ("beta", 1)):
        for layer, own in zip(layers, parts, strict=True):
            matrix = np.array(getattr(layer, name).matrix(getattr(layer, f"{name}_smoothing")))
            matrix += layer.ridges[index] * years**index * np.eye(layer.size)
            if shape := layer.shapes.get(name):
                broken = shape.rows[shape.rows @ own[name] < shape.least]
                matrix += float(shape.weight) * broken.T @ broken
            yield matrix


@pytest.mark.parametrize("years", [5, 20])
def test_steps_and_dimension_match_the_dense_information(denmark, years):
    (series,) = denmark.select(sex="male", ages=(0, 85), years=(1980, 1979 + years)).series
    surface = jm.Surface.of(series.deaths, series.exposures, series.ages, series.years)
    model, random = jm.model("3c-slc"), np.random.default_rng(0)
    described = model.layers(surface, np.array([500.0, 900.0]))
    layers = Layers.of(described, surface)
    rough = jax.tree.map(
        lambda x: np.array(x) + random.normal(0, 0.01, x.shape), jax.jit(model.rough)(surface)
    )
    point = jax.tree.map(np.array, jax.jit(lambda: layers.standardised(point_of(rough)))())
    parts = [layer_of(point, index, size) for index, size in enumerate(layers.sizes)]
    flat, unflatten = ravel_pytree(point)
    real = np.flatnonzero(flat)

    @jax.jit
    def structured(flat):
        at = unflatten(flat)
        solve = layers.problem().weigh(at)
        inverse = jax.vmap(lambda x: ravel_pytree(solve(unflatten(x)))[0])(np.eye(flat.size))
        slopes = jax.jacfwd(lambda x: layers.total_rates(unflatten(x)).ravel())(flat)
        return inverse, slopes, layers.total_rates(at), layers.effective_dimension(at)

    inverse, slopes, rates, ed = map(np.array, structured(flat))
    slopes = slopes[:, real]
    information = slopes.T * (series.exposures / rates).ravel() @ slopes
    penalties = list(dense_penalties(described, parts, years))
    stretch = [
        layer.beta.value(own["beta"], 900.0) / years + layer.ridges[1] * own["beta"] @ own["beta"]
        for layer, own in zip(described, parts, strict=True)
    ]
    whole = information + linalg.block_diag(*penalties, np.diag(np.repeat(stretch, years)))
    free = linalg.block_diag(
        np.eye(2 * sum(layers.sizes)),
        *(linalg.null_space([np.ones(years), own["kappa"]]) for own in parts),
    )
    whole = free.T @ whole @ free
    ratios = linalg.eigvals(free.T @ inverse[np.ix_(real, real)] @ free @ whole)
    assert np.abs(ratios - 1).max() < 0.25
    on_ages = linalg.block_diag(*penalties, np.zeros((3 * years - 6,) * 2))
    assert ed == pytest.approx(len(whole) - np.trace(linalg.solve(whole, on_ages)), abs=1e-3)
