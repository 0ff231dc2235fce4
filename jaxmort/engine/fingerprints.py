"""Tell whether two traces of a function are the same program, down to their constants."""

import hashlib
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

# Only the body of these calls is compared. Their other options are the rules for derivatives, which
# are new objects in each trace.
_CUSTOM_CALLS = ("custom_jvp_call", "custom_vjp_call")


def fingerprint(traced: Any) -> Hashable | None:
    """Return a value that is equal for equal programs, or None if that cannot be known.

    It cannot for a function that reads a mutable array, or a value that its caller is tracing.
    """
    if len(traced.jaxpr.in_avals) != len(jax.tree.leaves(traced.args_info)):
        return None
    try:
        found = _Reader().read(traced.jaxpr), jax.tree.structure(traced.out_info)
        hash(found)
    except TypeError:
        return None
    return found


class _Reader:
    """A converter of jaxprs to nested tuples. One that is called in several places is read once."""

    def __init__(self) -> None:
        self._places: dict[Any, int] = {}

    def read(self, value: Any) -> Any:
        if isinstance(value, ClosedJaxpr | Jaxpr):
            if value in self._places:
                return self._places[value]
            self._places[value] = len(self._places)
            constants = [_constant(each) for each in getattr(value, "consts", ())]
            return self._steps(getattr(value, "jaxpr", value)), *constants
        if isinstance(value, tuple | list):
            return tuple(map(self.read, value))
        return _constant(value) if isinstance(value, np.ndarray | jax.Array) else value

    def _steps(self, jaxpr: Any) -> tuple[Any, ...]:
        numbers: dict[Any, int] = {}

        def atom(each: Any) -> Any:
            if isinstance(each, Literal):
                return each.aval, _constant(each.val)
            if each in numbers:
                return numbers[each]
            numbers[each] = len(numbers)
            return each.aval

        steps: list[Any] = [tuple(map(atom, [*jaxpr.constvars, *jaxpr.invars]))]
        for step in jaxpr.eqns:
            names = ["call_jaxpr"] if step.primitive.name in _CUSTOM_CALLS else sorted(step.params)
            options = tuple((name, self.read(step.params[name])) for name in names)
            steps.append((step.primitive, options, *map(atom, [*step.invars, *step.outvars])))
        return *steps, tuple(map(atom, jaxpr.outvars))


def _constant(value: Any) -> Hashable:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return value.dtype, _constant(jax.random.key_data(value))
    if isinstance(value, jax.Ref) or (array := np.asarray(value)).dtype == object:
        raise TypeError("The constant has no fixed value.")
    return array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()
