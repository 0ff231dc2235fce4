"""Complete docstrings, without writing the same argument out in every call."""

import functools
import inspect
import re
import textwrap
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

_GLOSSARY = tomllib.loads(Path(__file__).with_name("glossary.toml").read_text("utf-8"))
Call = TypeVar("Call", bound=Callable[..., Any])


def documented(function: Call) -> Call:
    """Give the docstring's `Args` every argument, in order, from the glossary where it lacks
    one."""
    if function.__doc__ is None:  # Python may run without docstrings.
        return function
    head, own, tail = _parts(inspect.cleandoc(function.__doc__))
    lines = [
        _wrapped(f"    {name}: {own.get(name) or _GLOSSARY[name]}")
        for name in inspect.signature(function).parameters
        if name in own or name in _GLOSSARY
    ]
    function.__doc__ = "\n\n".join(
        filter(None, [head, "\n".join(["Args:", *lines]) * bool(lines), tail])
    )
    return function


@functools.cache
def _wrapped(line: str) -> str:
    if len(line) <= 88:
        return line
    return textwrap.fill(line, 88, subsequent_indent=" " * 8, break_on_hyphens=False)


def _parts(text: str) -> tuple[str, dict[str, str], str]:
    head, *rest = re.split(r"\n\n(?=Returns:|Examples:)", text, maxsplit=1)
    head, _, arguments = head.partition("\n\nArgs:\n")
    entries = re.findall(r"^    (\w+): (.*(?:\n {5,}.*)*)", arguments, re.MULTILINE)
    return head, {name: " ".join(text.split()) for name, text in entries}, "".join(rest)
