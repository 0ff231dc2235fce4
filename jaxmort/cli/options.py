"""Options that several commands share, and how their text is understood."""

import functools
import inspect
import json
import re
import typing
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmort import limits
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import JaxmortError


def flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar)


Many = list[str] | None


@dataclass(frozen=True)
class Input:
    # Hidden, or Typer would list its Python type. `grouped` describes it.
    data: Annotated[list[Path] | None, typer.Argument(hidden=True)] = None
    population: Annotated[Many, flag("Keep these; repeat or use commas.", metavar="NAME")] = None
    sex: Annotated[Many, flag("female, male or total.", "--sex", metavar="SEX")] = None
    ages: Annotated[str | None, flag("Such as 30-110.", metavar="RANGE")] = None
    years: Annotated[
        str | None, flag("Such as 1960-2016 or 1950-.", "--years", "--cohorts", metavar="RANGE")
    ] = None
    open_age: Annotated[int | None, flag("Fold higher ages into this one.")] = None
    exclude_years: Annotated[
        str | None, flag("Give no weight to, say, 1918,1939-1945.", metavar="YEARS")
    ] = None
    to_cohorts: Annotated[bool, flag("Turn period data into cohorts.", "--to-cohorts")] = False
    deaths: Annotated[Path | None, flag("A file known to hold deaths.")] = None
    exposures: Annotated[Path | None, flag("A file known to hold exposures.")] = None
    rates: Annotated[Path | None, flag("A file known to hold death rates.")] = None
    probabilities: Annotated[Path | None, flag("A file known to hold q(x).")] = None
    label_sex: Annotated[str | None, flag("The sex of data that name none.", metavar="SEX")] = None
    column: Annotated[Many, flag("Such as exposure=Ex.", metavar="ROLE=NAME")] = None
    group_by: Annotated[Many, flag("Tells populations apart.", metavar="COLUMN")] = None
    sum_over: Annotated[Many, flag("Add up causes or classes.", metavar="COLUMN")] = None
    sheets: Annotated[Many, flag("Worksheets to read; repeat it.", metavar="NAME")] = None
    cohort: Annotated[
        bool | None, flag("The data are by birth cohort.", "--cohort/--no-cohort")
    ] = None
    resolution: Annotated[str | None, flag("Which HMD files, such as 5x1.")] = None
    population_as_exposure: Annotated[
        bool, flag("Accept mid-year counts as exposures.", "--population-as-exposure")
    ] = False
    rate_per: Annotated[float | None, flag("The base of rates, such as 1000.")] = None
    decimal: Annotated[str | None, flag("The decimal mark.")] = None
    encoding: Annotated[str | None, flag("Such as cp1250.")] = None
    header: Annotated[Many, flag("Such as 5, 5-6 or FILE=5-6; 0 if none.", metavar="ROWS")] = None
    rows: Annotated[Many, flag("The data's, such as 7-107.", "--rows", metavar="ROWS")] = None
    where: Annotated[Many, flag("Keep these rows; repeat it.", metavar="COLUMN=LABEL")] = None
    label: Annotated[
        Many,
        flag("What a label stands for; nothing leaves it out.", "--label", metavar="LABEL=MEANING"),
    ] = None


@dataclass(frozen=True)
class Models:
    model: Annotated[list[str], flag("See `jaxmort models`. Repeat for several.", metavar="NAME")]
    settings: Annotated[
        Many, flag("A model's option, as OPTION=VALUE or MODEL:OPTION=VALUE.", "--set")
    ] = None


@dataclass(frozen=True)
class ForecastModels(Models):
    model: Annotated[
        Many, flag("See `jaxmort models`. Repeat for several. Default: ensemble.", metavar="NAME")
    ] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self.model or ["ensemble"])


@dataclass(frozen=True)
class OptionalModels(Models):
    model: Annotated[
        Many, flag("Repeat for several. Default: the observed rates.", metavar="NAME")
    ] = None  # type: ignore[assignment]


@dataclass(frozen=True)
class Sampling:
    posterior: Annotated[int, flag("Draws from the posterior.", metavar="N")] = 0
    posterior_method: Annotated[str, flag("laplace or nuts.", metavar="NAME")] = "laplace"

    def __post_init__(self) -> None:
        if not self.posterior:
            refuse_unused(Sampling, {"posterior_method": self.posterior_method}, "--posterior")

    def of(self, fit: Any, level: float, seed: int) -> Any:
        """Return the fit's posterior if one is wanted, or else the fit."""
        if not self.posterior:
            return fit
        return fit.posterior(self.posterior, method=self.posterior_method, level=level, seed=seed)


@dataclass(frozen=True)
class Run:
    out: Annotated[Path, flag("The folder for the results.", metavar="DIR")]
    overwrite: Annotated[bool, flag("Replace earlier results.", "--overwrite")] = False
    resume: Annotated[bool, flag("Continue a run that was interrupted.", "--resume")] = False
    format: Annotated[str, flag("csv, parquet, or xlsx for matrices.")] = "csv"
    report: Annotated[bool, flag("Also write report.html.", "--report")] = False
    figures: Annotated[
        str | None, flag("Also write the plots: png, svg or pdf.", metavar="FORMAT")
    ] = None
    device: Annotated[str | None, flag("cpu, gpu or gpu:1.")] = None
    workers: Annotated[int | None, flag("Start this many local processes.")] = None
    scheduler: Annotated[str | None, flag("Use this Dask cluster.", metavar="ADDRESS")] = None
    threads: Annotated[int | None, flag("Default: all cores.")] = None
    chunk_size: Annotated[int | None, flag("Schedules a compiled call.")] = None
    progress: Annotated[bool | None, flag("Default: on a terminal.")] = None


Level = Annotated[float, flag("The intervals' coverage.")]
Past = Annotated[str, flag("observed or fitted rates, for the years that cohorts have lived.")]
Seed = Annotated[int, flag("The same seed gives the same result.")]


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Present each dataclass argument of a command to Typer as the options that it holds."""
    signature = inspect.signature(command)
    hints = typing.get_type_hints(command)
    groups: dict[str, Any] = {name: hint for name, hint in hints.items() if is_dataclass(hint)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def call(**given: Any) -> None:
        built = {
            name: group(**{member: given.pop(member) for member in members[name]})
            for name, group in groups.items()
        }
        command(**built, **given)

    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in signature.parameters.items()
        for each in (members[name].values() if name in groups else [parameter])
    ]
    for each in flat:
        _name_its_value(each.annotation)
    call.__signature__ = signature.replace(parameters=flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    if Input in groups.values():
        call.__doc__ = f"{inspect.getdoc(command)}\n\nEach FILE is a file, a folder or a zip."
    return call


def _name_its_value(annotation: Any) -> None:
    """Name an option's value in the help, where Typer would show the Python type."""
    kind, option = typing.get_args(annotation)
    names = {"bool": None, "Path": "FILE", "int": "N", "float": "NUMBER", "str": "TEXT"}
    option.metavar = option.metavar or next(
        value for name, value in names.items() if name in str(kind)
    )


def parse_range(text: str, name: str) -> tuple[int | None, int | None]:
    match = re.fullmatch(r"(\d{1,9})?\s*(?:(-)\s*(\d{1,9})?)?\+?", text.strip())
    if not match or not (match[1] or match[3]):
        raise JaxmortError(f"{name} takes a range such as 30-110, 1950- or 2016, not {text!r}.")
    first, last = (int(end) if end else None for end in (match[1], match[3]))
    return (first, last) if match[2] or text.endswith("+") else (first, first)


def parse_years(text: str | None, name: str) -> list[int]:
    return _parse_list(text, name, "years such as 1918,1939-1945", limits.YEAR)


def parse_ages(text: str, name: str) -> list[int]:
    return _parse_list(text, name, "ages such as 55,60-70", limits.AGE)


def _parse_list(text: str | None, name: str, kind: str, highest: int) -> list[int]:
    """Expand numbers and ranges with commas between them, checking each range first."""
    numbers: list[int] = []
    for part in text.split(",") if text else ():
        first, last = parse_range(part, name)
        if first is None or last is None or not first <= last <= highest:
            raise JaxmortError(f"{name} takes {kind}, up to {highest}, not {part!r}.")
        if len(numbers) + last - first > highest:
            raise JaxmortError(f"{name} lists more than {highest + 1} values. Name each once.")
        numbers += range(first, last + 1)
    return numbers


def parse_pairs(texts: Many, name: str) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise JaxmortError(f"{name} takes NAME=VALUE, not {text!r}.")
    return dict(text.split("=", 1) for text in texts or ())


def parse_value(text: str) -> Any:
    """Parse a number, true, false, none, JSON, a list with commas, or plain text."""
    plain = {"true": "true", "false": "false", "none": "null"}.get(text.lower(), text)
    for candidate in (plain, f"[{plain}]"):
        try:
            return json.loads(candidate)
        except ValueError:
            continue
    return text.split(",") if "," in text else text
