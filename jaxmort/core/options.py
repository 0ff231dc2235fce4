"""Converters for the options of models, which must be hashable or arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxmort.errors import JaxmortError


def tuning(value: Any) -> Any:
    """Hold a continuous option as an array: changing it needs no compiling, and has a gradient."""
    if value is None or isinstance(value, Array):
        return value
    if isinstance(value, list | tuple):
        return tuple(tuning(each) for each in value)
    if not np.all((array := np.asarray(value, dtype=float)) > 0) or not np.isfinite(array).all():
        raise JaxmortError(f"A smoothing parameter or weight must be positive, not {value}.")
    return array


def as_pairs(given: Any) -> tuple[tuple[str, Any], ...]:
    """Convert a mapping to a tuple of pairs, which can be hashed."""
    return tuple(
        (name, tuple(value) if isinstance(value, list) else value)
        for name, value in dict(given or {}).items()
    )


def as_names(given: Any) -> tuple[str, ...]:
    if isinstance(given, str):
        return (given,)
    names = tuple(given) if isinstance(given, Iterable) else (given,) * (given is not None)
    if not all(isinstance(name, str) for name in names):
        raise JaxmortError(f"Expected a name or a list of names, not {given!r}.")
    return names
