"""Life tables from rates. Age is the first axis; any further axes are a batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages
from jaxmort.numerics.arrays import array_module
from jaxmort.numerics.mapping import is_wide

INFANT_RULES = ("andreev-kingkade", "coale-demeny", "half")
# Where a rule differs by sex, the total takes the mean of the two.
MALE_SHARE = {"female": 0.0, "male": 1.0, "total": 0.5}
# This floor on the last rate, per person-year, keeps `1 / m` finite.
_LEAST_RATE = 1e-12


class LifeTable(NamedTuple):
    """A life table with a radix of 1 at the first age, and closed with `L = l / m`."""

    mx: Array
    qx: Array
    ax: Array
    lx: Array
    dx: Array
    Lx: Array
    Tx: Array
    ex: Array


def along_age(values: np.ndarray, like: Array) -> np.ndarray:
    """Reshape a vector over age to broadcast against `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def infant_years_lived(rate: Array, male_share: ArrayLike, rule: str) -> Array:
    """Return a(0), by Andreev and Kingkade (2015), by Coale and Demeny (1983), or as a half."""
    xp = array_module(rate)
    if rule == "half":
        return xp.full_like(rate, 0.5)
    if rule == "coale-demeny":
        female = xp.where(rate < 0.107, 0.053 + 2.8 * rate, 0.35)
        male = xp.where(rate < 0.107, 0.045 + 2.684 * rate, 0.33)
    else:
        female = xp.where(rate < 0.06891, 0.04667 + 3.88089 * rate, 0.31411)
        female = xp.where(rate < 0.01724, 0.14903 - 2.05527 * rate, female)
        male = xp.where(rate < 0.08307, 0.02832 + 3.26021 * rate, 0.29915)
        male = xp.where(rate < 0.0230, 0.14929 - 1.99545 * rate, male)
    return female + male_share * (male - female)


def child_years_lived(infant_rate: Array, male_share: ArrayLike) -> Array:
    """Return a(1-4) by Coale and Demeny (1983), as in Preston, Heuveline and Guillot (2001)."""
    female = jnp.where(infant_rate < 0.107, 1.522 - 1.518 * infant_rate, 1.361)
    male = jnp.where(infant_rate < 0.107, 1.651 - 2.816 * infant_rate, 1.352)
    return female + male_share * (male - female)


def early_fractions(rates: Array, ages: Ages, male_share: ArrayLike, rule: str) -> list[Array]:
    """Return a(x) as a share of the interval, for the first age groups that have a rule for it."""
    fractions = [infant_years_lived(rates[0], male_share, rule)] if ages.has_infants else []
    if rule == "coale-demeny" and ages.edges[:3] == (0, 1, 5):
        fractions.append(child_years_lived(rates[0], male_share) / 4)
    return fractions


def life_table(
    rates: Float[Array, "age ..."],
    ages: Ages,
    male_share: ArrayLike = 0.5,
    infant_rule: str = "andreev-kingkade",
) -> LifeTable:
    """Build the life table of central death rates (Preston, Heuveline and Guillot 2001).

    Those who die live half the interval. Once rate times width exceeds 1, that rule heads for
    q > 1, so from there survival decays exponentially, with the same value and slope.
    """
    widths = along_age(ages.widths, rates)
    rates = jnp.asarray(rates, dtype=float)
    rates = rates.at[-1].set(closing_rate(rates, ages))
    qx, fraction = _within_group(rates * widths, 0.5)
    for at, own in enumerate(early_fractions(rates, ages, male_share, infant_rule)):
        q, own = _within_group(rates[at] * widths[at], own)
        qx, fraction = qx.at[at].set(q), fraction.at[at].set(own)
    qx, ax = qx.at[-1].set(1), (widths * fraction).at[-1].set(1 / rates[-1])
    lived = widths * (1 - qx) + ax * qx
    lx = survivors(1 - qx)
    # Work backwards and conditional on survival, so that e(x) stays defined where nobody is left.
    ex = backward_sum(lived, 1 - qx)
    return LifeTable(rates, qx, ax, lx, lx * qx, lx * lived, lx * ex, ex)


def chances_of_dying(rates: Any, first_age: float, male_share: float, infant_rule: str) -> Any:
    """Return the life table's q(x) for single years of age, without closing the table."""
    dying = _within_group(rates, 0.5)[0]
    if first_age > 0:
        return dying
    infants = _within_group(rates[:1], infant_years_lived(rates[:1], male_share, infant_rule))[0]
    return array_module(rates).concatenate([infants, dying[1:]])


def _within_group(force: Array | np.ndarray, fraction: ArrayLike) -> tuple[Array, Array]:
    """Return the probability of dying, and the share of the interval that those who die live.

    `force` is the rate times the width of the interval, and `fraction` is the usual share.
    """
    xp = array_module(force)
    steep = force > 1
    mild, high = xp.where(steep, 1, force), xp.where(steep, force, 1)
    at_knee = (1 - fraction) / (2 - fraction)
    surviving = at_knee * xp.exp((1 - high) / ((1 - fraction) * (2 - fraction)))
    qx = xp.where(steep, 1 - surviving, _mild_chance(mild, fraction))
    return qx, xp.where(steep, 1 / high - surviving / (1 - surviving), fraction)


def _mild_chance(force: Any, fraction: Any) -> Any:
    return force / (1 + (1 - fraction) * force)


def within_one_group(force: Array, fraction: Array) -> tuple[Array, Array]:
    """Apply `_within_group` to one age. A CPU skips the costly steep case if no table has it."""
    if is_wide():
        return _within_group(force, fraction)
    return jax.lax.cond(
        (force > 1).any(),
        _within_group,
        lambda force, fraction: (_mild_chance(force, fraction), fraction),
        force,
        fraction,
    )


def closing_rate(rates: Array, ages: Ages) -> Array:
    """Return the last rate, raised if need be so that `1 / m` stays plausible.

    The floor is half the highest rate from age 80 on, and at most 0.5.
    """
    old = int(np.searchsorted(ages.starts, 80))
    floor = jnp.minimum(rates[old:].max(axis=0), 1) / 2 if old < len(ages) else 0
    return jnp.maximum(jnp.maximum(rates[-1], floor), _LEAST_RATE)


def survivors(surviving: Array) -> Array:
    """Return l(x), the running product of the survival probabilities before each age."""
    start = jnp.ones_like(surviving[0])
    return jax.lax.scan(lambda alive, p: (alive * p, alive), start, surviving)[1]


def backward_sum(values: Array, discounts: Array) -> Array:
    """Compute `s[x] = values[x] + discounts[x] * s[x + 1]` from the last age down."""

    def step(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        total = now[0] + now[1] * later
        return total, total

    return jax.lax.scan(step, jnp.zeros_like(values[0]), (values, discounts), reverse=True)[1]
