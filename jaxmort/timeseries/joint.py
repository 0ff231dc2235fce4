"""Several processes, each with its own series, driven by jointly distributed shocks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort.timeseries.process import Fitted, Process, covariance_root


class Noise(NamedTuple):
    """Standard normal deviates: a forecast is a smooth function of these and of the data."""

    shocks: Any  # The axes are (path, step, series).
    coefficients: Any  # The axes are (path, coefficient).


def simulate_jointly(
    processes: Sequence[Process], fits: Sequence[Fitted], noise: Noise, resample: bool
) -> list[Float[Array, "path step series"]]:
    """Simulate paths of several processes with correlated shocks.

    The shocks are normal with the covariance of all residuals. With `resample`, whole rows of the
    residuals are redrawn instead.
    """
    residuals = jnp.hstack([fit.residuals for fit in fits])
    if resample:
        whole = ~jnp.isnan(residuals).any(axis=1)
        rows = jnp.where(whole[:, None], residuals, 0)
        rows -= rows.sum(axis=0) / whole.sum()
        picks = jnp.minimum(
            jax.scipy.special.ndtr(noise.shocks[..., 0]) * whole.sum(), whole.sum() - 1
        )
        shocks = rows[jnp.argsort(~whole)[picks.astype(int)]]
    else:
        shocks = noise.shocks @ covariance_root(residuals).T
    widths = [fit.residuals.shape[1] for fit in fits]
    counts = [
        process.coefficient_count(width) for process, width in zip(processes, widths, strict=True)
    ]
    parts = zip(
        processes,
        fits,
        jnp.split(shocks, np.cumsum(widths)[:-1], axis=-1),
        jnp.split(noise.coefficients, np.cumsum(counts)[:-1], axis=-1),
        strict=True,
    )
    return [
        jax.vmap(process.simulate, (None, 0, 0))(fit.state, own, deviates)
        for process, fit, own, deviates in parts
    ]
