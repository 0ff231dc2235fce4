"""B-splines, their penalties, and the solver of penalised composite link models."""

from collections.abc import Sequence, Sized
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike

from jaxmort import limits
from jaxmort.documentation import documented
from jaxmort.engine.compiling import jitted
from jaxmort.errors import JaxmortError, keywords_checked, require_count
from jaxmort.numerics.arrays import is_traced
from jaxmort.numerics.settings import with_usual_settings
from jaxmort.numerics.splines.b_splines import SHAPE_WEIGHT, Knots, Shape, basis, differences
from jaxmort.numerics.splines.composite_link import CompositeLink, LinkSolution


@keywords_checked
@with_usual_settings
def spline_basis(x: ArrayLike, segments: int, *, span: tuple[float, float] | None = None) -> Any:
    """Evaluate cubic B-splines on equal segments (Eilers and Marx 1996).

    Args:
        x: The points, such as ages or years.
        segments: How many segments cover the span, which is first widened by 1% at each end.
        span: The first and the last point to cover. By default, those of `x`. Give that of a fit
            to evaluate its spline at other points.

    Returns:
        A (point, segments + 3) matrix.

    Examples:
        >>> jm.functions.spline_basis(ages, 10).shape
        (69, 13)
    """
    _require_concrete("segments", segments, 1, limits.SEGMENTS)
    xp = jnp if is_traced((x, span)) else np
    points = xp.asarray(x, float)
    is_pair = span is None or (isinstance(span, Sized) and len(span) == 2)
    if points.ndim != 1 or not points.size or not is_pair:
        raise JaxmortError("x is a vector of points, and span a pair (first, last).")
    first, last = (points.min(), points.max()) if span is None else span
    knots = Knots.over(first, last, segments)
    is_covered = (points >= knots.start) & (points <= knots.start + segments * knots.width)
    is_covered &= first < last
    if xp is np and not is_covered.all():
        raise JaxmortError(
            f"The splines must cover a range that holds every point. It is {first:g} to {last:g}, "
            f"and the points run from {points.min():g} to {points.max():g}."
        )
    return xp.where(is_covered[:, None], basis(points, knots), np.nan)


@documented
def difference_penalty(size: int, order: int = 2) -> np.ndarray:
    """Return the matrix `D'D`, where `D` takes differences of neighbouring coefficients.

    Args:
        size: How many coefficients there are.
        order: The order of the differences. Those of order 0 give a ridge.

    Returns:
        A (size, size) matrix.

    Examples:
        >>> jm.functions.difference_penalty(3, 1).tolist()
        [[1.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 1.0]]
    """
    _require_concrete("size", size, 1, limits.COEFFICIENTS)
    _require_concrete("order", order, 0, size - 1)
    rows = differences(size, order)
    return rows.T @ rows


@keywords_checked
@with_usual_settings
def composite_link(
    deaths: ArrayLike,
    exposures: ArrayLike,
    composition: ArrayLike | None,
    basis: ArrayLike | Sequence[ArrayLike],
    penalty: ArrayLike | Sequence[ArrayLike],
    *,
    constraints: ArrayLike | None = None,
    least: ArrayLike = 0.0,
    constraint_weight: ArrayLike = SHAPE_WEIGHT,
    start: ArrayLike | None = None,
    max_steps: int = 200,
) -> LinkSolution:
    """Fit a penalised composite link model (Eilers 2007), with implicit derivatives.

    The expected deaths are `composition @ (exposures * exp(basis @ coefficients))`, and the loss
    is their Poisson deviance plus `coefficients @ penalty @ coefficients`. If the data and the
    penalty together leave a coefficient undetermined, the status is `TOO_FEW_DATA`.

    Args:
        deaths: A vector of counts. NaN marks a missing one.
        exposures: A vector of person-years, with one for each row of the basis.
        composition: The matrix that sums the rows of the basis into the counts, as in
            ungrouping. None stands for the identity, as in a P-spline.
        basis: A matrix. With a list of them, the rate is a sum of exponentials as in SSE, and the
            coefficients follow each other. A shorter matrix acts in the first rows alone.
        penalty: A positive semi-definite matrix, or a list with one for each basis.
        constraints: A matrix that asks for `constraints @ coefficients >= least`, such as first
            differences for a rising curve.
        least: A number, or one for each constraint.
        constraint_weight: The weight on the square of each constraint's shortfall. If one falls
            short by over 0.01 all the same, the status is `WEAK`.
        start: The first coefficients. A sum of exponentials can have several minima, and this
            chooses among them. By default, all components start with equal rates.
        max_steps: The most steps to take.

    Returns:
        `coefficients, status, deviance, ed, steps`, where `ed` is the effective dimension. A fit
        that failed has NaN values, and a `Status` above 2.

    Examples:
        >>> basis = jm.functions.spline_basis(ages, 10)
        >>> penalty = 100 * jm.functions.difference_penalty(13)
        >>> fit = jm.functions.composite_link(deaths[:, 0], exposures[:, 0], None, basis, penalty)
        >>> int(fit.status)
        0
    """
    _require_concrete("max_steps", max_steps, 1, limits.SEARCH_STEPS)
    deaths, exposures = _shaped("deaths", deaths, None), _shaped("exposures", exposures, None)
    if composition is None and len(deaths) == len(exposures):
        composition = np.eye(len(deaths))
    composition = _shaped("composition", composition, len(deaths), len(exposures))
    bases = [_shaped("basis", each, None, None) for each in _as_matrices(basis)]
    if (rows := max(map(len, bases))) != len(exposures):
        raise JaxmortError(f"The basis has {rows} rows, but there are {len(exposures)} exposures.")
    sizes = [each.shape[1] for each in bases]
    penalties, size = _as_matrices(penalty), sum(sizes)
    if len(penalties) not in (1, len(bases)):
        raise JaxmortError(f"Give one penalty, or one for each of the {len(bases)} bases.")
    penalties = [
        _checked_penalty(_shaped("penalty", each, width, width))
        for each, width in zip(penalties, sizes if len(penalties) > 1 else [size], strict=True)
    ]
    shape = _shape(constraints, least, constraint_weight, size)
    start = None if start is None else _shaped("start", start, size)
    for name, counts in (
        ("deaths", deaths),
        ("exposures", exposures),
        ("composition", composition),
    ):
        if not is_traced(counts) and ((counts < 0) | np.isinf(counts)).any():
            raise JaxmortError(f"No entry of the {name} can be negative or infinite.")
    return _solved(deaths, exposures, composition, bases, penalties, shape, start, max_steps)


@jitted
def _solved(
    deaths: Array,
    exposures: Array,
    composition: Array,
    bases: list[Array],
    penalties: list[Array],
    shape: Shape | None,
    start: Array | None,
    max_steps: int,
) -> LinkSolution:
    """Solve the model. A sum of exponentials becomes a composition that adds its components."""
    is_missing = jnp.isnan(deaths) | (composition @ jnp.isnan(exposures) > 0)
    exposures = jnp.where(jnp.isnan(exposures), 0, exposures)
    is_valid = ~((deaths < 0).any() | (exposures < 0).any() | (composition < 0).any())
    has_weight = is_valid & ~is_missing & (composition @ exposures > 0)
    composition, penalty = composition * has_weight[:, None], block_diag(*penalties)
    link = CompositeLink(
        jnp.where(has_weight, deaths, 0),
        jnp.concatenate([exposures[: len(each)] for each in bases]),
        jnp.hstack([composition[:, : len(each)] for each in bases]),
        block_diag(*bases),
        (penalty + penalty.T) / 2,
        shape,
    )
    return link.solve(link.flat_start() if start is None else start, max_steps)


def _shape(constraints: Any, least: Any, weight: Any, size: int) -> Shape | None:
    if constraints is None:
        if is_traced((least, weight)) or np.any(least) or np.any(weight != SHAPE_WEIGHT):
            raise JaxmortError("least and constraint_weight need constraints=.")
        return None
    rows = _shaped("constraints", constraints, None, size)
    least, weight = (
        _shaped(name, value, *[len(rows)] * bool(np.ndim(value)))
        for name, value in (("least", least), ("constraint_weight", weight))
    )
    if not is_traced(weight) and not (weight >= 0).all():
        raise JaxmortError("constraint_weight cannot be negative.")
    return Shape(rows, least, weight)


def _checked_penalty(penalty: Any) -> Any:
    if is_traced(penalty):
        return penalty
    least = -1e-10 * np.abs(penalty).max()
    if not np.isfinite(penalty).all() or np.linalg.eigvalsh(penalty + penalty.T)[0] < least:
        raise JaxmortError(
            "The penalty must be finite and positive semi-definite, as a positive multiple of "
            "difference_penalty is."
        )
    return penalty


def _as_matrices(given: Any) -> list[Any]:
    is_list = isinstance(given, list | tuple) and given and np.ndim(given[0]) == 2
    return list(given) if is_list else [given]


def _shaped(name: str, given: Any, *lengths: int | None) -> Any:
    """Return an array of floats with axes of these lengths, where None allows any."""
    array = (jnp if is_traced(given) else np).asarray(np.nan if given is None else given, float)
    pairs = zip(array.shape, lengths, strict=False)
    if array.ndim != len(lengths) or any(wanted not in (None, own) for own, wanted in pairs):
        wanted = ", ".join(str(length or "any") for length in lengths)
        found = "None" if given is None else f"of shape {array.shape}"
        advice = " For several schedules, use jax.vmap." * (array.ndim > len(lengths) > 0)
        raise JaxmortError(f"{name} is {found}, but needs the shape ({wanted}).{advice}")
    return array


def _require_concrete(name: str, count: Any, minimum: int, maximum: int) -> None:
    if is_traced(count):
        raise JaxmortError(f"{name} must be concrete: close over it, do not trace it.")
    require_count(name, count, minimum, maximum)
