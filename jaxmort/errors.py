"""The one exception and the one warning that jaxmort raises on purpose."""

import difflib
import functools
import importlib
import inspect
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

from jaxmort.documentation import Call, documented

Result = TypeVar("Result")
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class JaxmortError(ValueError):
    """A mistake in the data or in the call. The message says what to change."""


class JaxmortWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `JaxmortWarning` that points at the first caller outside this package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxmortWarning, stacklevel=level)


def with_warnings_held(work: Callable[[], Result]) -> Callable[[], Result]:
    """Work for another thread, whose stack lacks the user's line. Calling what it returns warns."""
    token = _held.set(messages := [])  # type: ignore[var-annotated]
    try:
        result = work()
    finally:
        _held.reset(token)

    def relay() -> Result:
        for message in messages:
            warn(message)
        return result

    return relay


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items for a message, abbreviating a long list."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def unknown(kind: str, name: object, choices: Iterable[str]) -> JaxmortError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.65)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    known = listing(by_lower.values(), 12) or "none"
    return JaxmortError(f"Unknown {kind} {name!r}.{hint} Choices: {known}.")


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if name not in choices:
        raise unknown(kind, name, choices)


def require_count(name: str, value: object, minimum: int = 1) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise JaxmortError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def extra(module: str, name: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise JaxmortError(
            f"This needs {module}. Install jaxmort with the extra [{name}]."
        ) from None


def keywords_checked(function: Call) -> Call:
    """An unknown keyword raises a `JaxmortError` that suggests a known one. The
    docstring is completed too."""
    names = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - names:
            hint = " A model's options go in jaxmort.model(name, ...)." * ("threads" in names)
            raise JaxmortError(f"{unknown('option', name, names)}{hint}")
        return function(*arguments, **keywords)

    return cast(Call, documented(call))


def listed_years(name: str, years: Iterable[int] | int) -> list[int]:
    """Elsewhere a pair is a range, but here it has always been two years."""
    if isinstance(years, tuple) and len(years) == 2 and years[1] - years[0] > 1:
        warn(
            f"{name}={years} means these two years alone. For all from one to the other, write "
            f"range({years[0]}, {years[1] + 1}); for the two, use a list."
        )
    return list(years) if isinstance(years, Iterable) else [years]
