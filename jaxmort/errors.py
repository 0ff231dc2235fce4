"""The one exception and the one warning that jaxmort raises on purpose."""

import dataclasses
import difflib
import functools
import importlib
import inspect
import itertools
import operator
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

from jaxmort import limits
from jaxmort.documentation import Call, documented

Result = TypeVar("Result")
_FLAG_TYPES = (bool, bool | None)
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
    """Run `work` and hold its warnings back.

    The returned function issues them and gives the result.

    This is for another thread, whose stack lacks the user's line that a warning should point at.
    """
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


def quietly(work: Callable[[], Result]) -> Result:
    """Do some work without its warnings, as for a trial whose result the user does not get."""
    token = _held.set([])
    try:
        return work()
    finally:
        _held.reset(token)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Join items for a message, abbreviating a long list."""
    names = [str(item) for item in items]
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def unknown(kind: str, name: object, choices: Iterable[str]) -> JaxmortError:
    """Return the error for a name that is not among `choices`, with the nearest one that is."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.65)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    known = listing(by_lower.values(), 12) or "none"
    return JaxmortError(f"Unknown {kind} {name!r}.{hint} Choices: {known}.")


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if name not in choices:
        raise unknown(kind, name, choices)


def require_count(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> None:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < minimum:
        raise JaxmortError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if maximum is not None and number > maximum:
        raise JaxmortError(f"{name} must be at most {maximum:,}, not {number:,}.")


def require_room(what: str, values: int, advice: str) -> None:
    """Refuse work whose result would hold too many values, before any of it is allocated."""
    if values > limits.VALUES:
        raise JaxmortError(
            f"{what} would hold {values:,} values, and the limit is {limits.VALUES:,}. {advice}"
        )


def require_flag(name: str, value: Any) -> None:
    """Refuse what Python would merely take to be true, such as "no" or -2.0."""
    kind = getattr(getattr(value, "dtype", None), "kind", "i" if isinstance(value, int) else "")
    is_one_value = kind in ("b", "i") and not getattr(value, "shape", ())
    if value is not None and not (is_one_value and value in (0, 1)):
        raise JaxmortError(f"{name} is True or False, not {value!r}.")


def require_flag_fields(options: Any) -> None:
    """Check each field of a dataclass that is annotated as a `bool`."""
    for field in dataclasses.fields(options):
        if field.type in _FLAG_TYPES:
            require_flag(field.name, getattr(options, field.name))


def extra(module: str, name: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise JaxmortError(
            f"This needs {module}. Install jaxmort with the extra [{name}]."
        ) from None


def keywords_checked(function: Call) -> Call:
    """Refuse unknown keywords, and flags that are not True or False. Complete the docstring."""
    parameters = inspect.signature(function).parameters
    names = [name for name in parameters if name != "self"]
    flags = {name for name, each in parameters.items() if each.annotation in _FLAG_TYPES}
    positional = [
        name for name, each in parameters.items() if each.kind == each.POSITIONAL_OR_KEYWORD
    ]

    takes_others = any(each.kind == each.VAR_KEYWORD for each in parameters.values())

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in () if takes_others else keywords.keys() - names:
            hint = " A model's options go in jaxmort.model(name, ...)." * ("threads" in names)
            raise JaxmortError(f"{unknown('option', name, names)}{hint}")
        for name, value in (*zip(positional, arguments, strict=False), *keywords.items()):
            if name in flags and value is not parameters[name].default:
                require_flag(name, value)
        return function(*arguments, **keywords)

    return cast(Call, documented(call))


def listed_years(name: str, years: Iterable[int] | int | None) -> list[int]:
    """Return one year or several as a list. A pair (first, last) means all between."""
    if years is None:
        return []
    given: Any = [years] if isinstance(years, str) or not isinstance(years, Iterable) else years
    listed = list(itertools.islice(given, limits.YEAR + 2))
    listed = [int(year) if isinstance(year, float) and year % 1 == 0 else year for year in listed]
    for year in listed:
        require_count(f"A year of {name}", year, 0, limits.YEAR)
    if isinstance(years, tuple) and len(years) == 2:
        return list(range(min(listed), max(listed) + 1))
    return [int(year) for year in listed]
