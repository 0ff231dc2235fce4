"""Every public call, for the tests that keep their docstrings complete."""

import inspect
from collections.abc import Iterator
from typing import Any

import jaxmort as jm

# Of these, users call the constructor or nothing; their methods serve the library.
_WITHOUT_METHODS = ("ARIMA", "RandomWalk", "VAR", "Estimate", "Solved", "Status", "Model", "Trend")


def public_calls() -> Iterator[tuple[str, Any]]:
    """Functions and classes by name, each class followed by its methods."""
    for name in sorted(jm.__all__, key=str.lower):
        member = getattr(jm, name)
        yield name, member
        if inspect.ismodule(member):
            yield from ((f"{name}.{each}", getattr(member, each)) for each in member.__all__)
        elif inspect.isclass(member) and name not in _WITHOUT_METHODS:
            for each, method in inspect.getmembers(member, inspect.isroutine):
                if each[0] != "_" and (getattr(method, "__module__", None) or "").startswith(
                    "jaxmort"
                ):
                    yield f"{name}.{each}", method
