"""A difference in a measure between two schedules, split by age. Rates are (age,) arrays."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.demography.whole_table import Reading
from jaxmort.numerics.arrays import summing_to

AGE_METHODS = ("arriaga", "stepwise", "gradient")
# These Gauss-Legendre nodes and weights on (-1, 1) integrate the gradient between two schedules.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def contributions(
    method: str, measure: str, reading: Reading, first: Array, second: Array, male_shares: Array
) -> Array:
    """Return each age's contribution to the second schedule's measure minus the first's.

    `male_shares` has one value for each schedule.
    """
    if method == "arriaga":
        a, b = (
            reading.life_table(rates[:, None], share)
            for rates, share in zip((first, second), male_shares, strict=True)
        )
        # Take differences of what is still to be gained from each age on (Arriaga 1984).
        return -jnp.diff((a.lx * (b.ex - a.ex))[:, 0], append=0)

    def value(rates: Array) -> Array:
        return reading.measure(measure, rates, male_shares.mean())

    if method == "stepwise":
        # Replace the rates from the youngest age up, and average both directions (Andreev,
        # Shkolnikov and Begun 2002).
        replaced = np.arange(len(first))[:, None] < np.arange(len(first) + 1)
        there, back = (
            value(jnp.where(replaced, b[:, None], a[:, None]))
            for a, b in ((first, second), (second, first))
        )
        parts = (jnp.diff(there) - jnp.diff(back)) / 2
    else:
        # Integrate the gradient along the straight line between the schedules (Horiuchi, Wilmoth
        # and Pletcher 2008).
        slopes = jax.grad(lambda rates: value(rates).sum())(
            first[:, None] + (second - first)[:, None] * (_NODES + 1) / 2
        )
        parts = slopes @ _WEIGHTS / 2 * (second - first)
    ends = jnp.stack([first, second], axis=1)
    smooth, exact = (
        jnp.diff(value(ends))[0],
        jnp.diff(reading.measure(measure, ends, male_shares))[0],
    )
    # The quadrature's error is shared out by size. The sexes' infant rules differ at age 0 alone.
    return summing_to(smooth, parts).at[0].add(exact - smooth)
