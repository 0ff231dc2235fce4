"""The public surface of the installed jaxmort, as lines of text.

Each release's `surface.txt` holds these lines. That of 4d7cce6 also has the keywords that it took
as `**options`.
"""

import dataclasses
import inspect

import typer.main

import jaxmort as jm
from jaxmort import functions
from jaxmort.cli.main import app

PLAIN = (int, float, str, tuple, type(None))


def arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for position, each in enumerate(each for each in parameters if each.name != "self"):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL) or each.name[0] == "_":
            continue
        yield f"{name}({each.name})"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}({each.name}) at {position}"
        if isinstance(each.default, PLAIN):
            yield f"{name}({each.name}={each.default!r})"


def members(name, kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    inherited = {*dir(tuple), *dir(int), *dir(ValueError)}
    for member in sorted({*dir(kind), *fields} - inherited):
        if member[0] != "_":
            yield f"{name}.{member}"
            if inspect.isfunction(value := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", value)


def python_lines():
    for prefix, module in (("jm", jm), ("functions", functions)):
        for name in module.__all__:
            value, label = getattr(module, name), f"{prefix}.{name}"
            yield label
            if inspect.isclass(value):
                yield from members(label, value)
            if callable(value) and value is not jm.Status:
                yield from arguments(label, value)
    yield from (f"jm.Status.{each.name} is {each.value}" for each in jm.Status)
    for name in jm.model_names():
        yield f"model {name}"
        for line in arguments(f"model {name}", type(jm.model(name))):
            if " at " not in line:
                yield line


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"jaxmort {name}"
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"jaxmort {name} {flag}"


def lines():
    return [*python_lines(), *command_lines()]
