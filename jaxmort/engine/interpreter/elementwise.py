"""Operations on each element, which broadcast their operands as NumPy does."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmort.engine.interpreter.routine import Untranslatable

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    # Operators, unlike NumPy's functions, are also quick on scalars.
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "xor")},
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    **{name: getattr(np, name) for name in ("sign", "floor", "ceil", "square", "sqrt")},
    "add_any": operator.add,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "max": np.maximum,
    "min": np.minimum,
    "rem": np.fmod,
    "is_finite": np.isfinite,
}
# These functions take several times the work of the others.
TRANSCENDENTAL: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "pow")},
    **{name: getattr(np, name) for name in ("sin", "cos", "atan", "tanh", "sinh", "cosh")},
}
# From this many elements on, it is cheap to inspect an array in the hope of saving a pass or a
# copy.
_LARGE = 10_000
_SCIPY = {"erf": "erf", "erfc": "erfc", "lgamma": "gammaln"}


def elementwise(name: str, operands: Sequence[Any], options: dict[str, Any]) -> Any:
    """Return the NumPy function for an elementwise operation, or None for any other operation."""
    if name in _SCIPY:
        return _plain(partial(_special, _SCIPY[name]), **options)
    if name in _FUNCTIONS or name in TRANSCENDENTAL:
        return _plain(_FUNCTIONS.get(name) or TRANSCENDENTAL[name], **options)
    return _RULES[name](*operands, **options) if name in _RULES else None


def is_large(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) >= _LARGE


def on_large_arrays(ufunc: Any, spare: int | None, *operands: Any) -> Any:
    """Apply a ufunc to large arrays, avoiding work and copies where possible.

    If each operand is one number repeated, the ufunc is evaluated once. Otherwise the result
    overwrites the `spare` operand, if there is one.
    """
    if not any(any(each.strides) for each in operands):
        value = ufunc(*(each.flat[0] for each in operands))
        return np.broadcast_to(value, np.broadcast(*operands).shape)
    if spare is not None and operands[spare].flags.writeable:
        return ufunc(*operands, out=operands[spare])
    return ufunc(*operands)


def _plain(function: Callable[..., Any], accuracy: Any = None) -> Callable[..., Any]:
    """Return the function itself. The signature refuses any option other than `accuracy`."""
    return function


def _special(name: str, x: Any) -> Any:
    from scipy import special  # SciPy is slow to import, and most programs do not need it.

    return getattr(special, name)(x)


def _divide_integers(x: Any, y: Any) -> Any:
    """Divide integers as XLA does, rounding towards zero."""
    return (x - np.fmod(x, y)) // y


def _rsqrt(x: Any) -> Any:
    return 1 / np.sqrt(x)


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _integer_power(power: int, x: Any) -> Any:
    if power < 0:
        return 1 / _integer_power(-power, x)
    return functools.reduce(operator.mul, [x] * power) if power else np.ones_like(x)


def _converted(dtype: np.dtype, x: Any) -> Any:
    return x.astype(dtype)


def _truncated(dtype: np.dtype, x: Any) -> Any:
    """Convert floats to integers as XLA does: NaN becomes zero, and large values saturate."""
    limits = np.iinfo(dtype)
    whole = np.where(x > limits.min, x, np.where(np.isnan(x), 0, limits.min)).astype(dtype)
    return np.where(x >= limits.max, dtype.type(limits.max), whole)


def _convert(x: Any, new_dtype: np.dtype, weak_type: bool) -> Any:
    truncates = x.dtype.kind == "f" and np.dtype(new_dtype).kind in "iu"
    return partial(_truncated if truncates else _converted, np.dtype(new_dtype))


def _viewed(dtype: np.dtype, x: Any) -> Any:
    return x.view(dtype)


def _bitcast(x: Any, new_dtype: np.dtype) -> Any:
    if x.dtype.itemsize != np.dtype(new_dtype).itemsize:
        raise Untranslatable
    return partial(_viewed, np.dtype(new_dtype))


def _where(condition: Any, otherwise: Any, chosen: Any) -> Any:
    return np.where(condition, chosen, otherwise)


def _where_if_ever(condition: Any, otherwise: Any, chosen: Any) -> Any:
    """Select like `_where`, but copy nothing if the condition, often a guard, never holds."""
    if condition.any():
        return _where(condition, otherwise, chosen)
    return np.broadcast_to(otherwise, np.broadcast(condition, otherwise, chosen).shape)


def _either(condition: Any, otherwise: Any, chosen: Any) -> Any:
    return chosen if condition else otherwise


def _choose(index: Any, *cases: Any) -> Any:
    return np.choose(index, cases, mode="clip")


def _select(condition: Any, *cases: Any) -> Any:
    if condition.dtype != bool or len(cases) != 2:
        return _choose
    if is_large(condition.held):
        return _where_if_ever
    return _either if not condition.held and cases[0].held == cases[1].held else _where


def _clamp(lower: Any, x: Any, upper: Any) -> Any:
    return np.minimum(np.maximum(x, lower), upper)


def _polynomial(x: Any, *coefficients: Any) -> Any:
    return functools.reduce(lambda total, each: total * x + each, coefficients[::-1])


def _round(x: Any, rounding_method: Any) -> Any:
    if rounding_method != jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        raise Untranslatable
    return np.rint


_RULES: dict[str, Callable[..., Any]] = {
    "div": lambda x, y: operator.truediv if x.dtype.kind == "f" else _divide_integers,
    "rsqrt": lambda x, accuracy=None: _rsqrt,
    "logistic": lambda x, accuracy=None: _logistic,
    "integer_pow": lambda x, y: np.square if y == 2 else partial(_integer_power, y),
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
    "select_n": _select,
    "clamp": lambda *_: _clamp,
    "polynomial": lambda x, first, second, *others, unroll=None: _polynomial,
    "round": _round,
}
