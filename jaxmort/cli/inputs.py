"""Turn a command's options into the data, the models and the way to run them."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import jaxmort as jm
from jaxmort.cli.options import (
    Input,
    Many,
    Models,
    parse_pairs,
    parse_range,
    parse_value,
    parse_years,
)
from jaxmort.errors import JaxmortError, unknown

if TYPE_CHECKING:
    from jaxmort.core.model import Model
    from jaxmort.data.readers.joining import Table


def load(models: Models, given: Input) -> "tuple[dict[str, Model], jm.MortalityData]":
    """Return the models and the data. If JAX has yet to load, the files are read meanwhile."""
    if "jax" in sys.modules:
        return load_models(models), load_data(given)
    # Both threads need NumPy, and two that import one package at once can see it half made.
    import jaxmort.data.readers.read  # noqa: F401
    from jaxmort.cli.background import side_by_side

    return side_by_side(lambda: load_models(models), lambda: load_data(given))


def input_paths(given: Input, models: Models | None = None) -> list[Path]:
    """List every file that a command reads, so that none is replaced by its results."""
    from jaxmort.data.readers.read import input_files

    settings = parse_pairs(models.settings, "--set") if models else {}
    paths = [*(given.data or ()), *_known_files(given).values()]
    paths += [Path(text) for key, text in settings.items() if _names_a_file(key, text)]
    return [file for path in paths if path for file in input_files(path)]


def _known_files(given: Input) -> dict[str, Path | None]:
    return {
        "deaths": given.deaths,
        "exposure": given.exposures,
        "rate": given.rates,
        "probability": given.probabilities,
    }


def _names_a_file(key: str, text: str) -> bool:
    # `Path.exists` would raise an error for a long list of numbers.
    return key.rpartition(":")[2] == "standard" and os.path.exists(text)  # noqa: PTH110


def _refuse(message: str) -> NoReturn:
    raise JaxmortError(message)


def load_data(given: Input) -> "jm.MortalityData":
    return load_tables(given)[0]


def load_tables(given: Input) -> "tuple[jm.MortalityData, list[Table]]":
    """Return the selected data, and the tables that they were read from."""
    from jaxmort.data.readers.options import ReadOptions
    from jaxmort.data.readers.read import read_files

    ages = parse_range(given.ages, "--ages") if given.ages else None
    years = parse_range(given.years, "--years") if given.years else None
    excluded = parse_years(given.exclude_years, "--exclude-years")
    options = ReadOptions(
        sex=given.label_sex,
        columns=parse_pairs(given.column, "--column"),
        group_by=given.group_by or (),
        sum_over=given.sum_over or (),
        sheets=given.sheets or (),
        cohort=given.cohort,
        resolution=given.resolution,
        population_as_exposure=given.population_as_exposure,
        rate_per=given.rate_per,
        decimal=given.decimal,
        encoding=given.encoding,
        header=_rows_by_file(given.header, "--header"),
        rows=_rows_by_file(given.rows, "--rows"),
        where=_labels_by_column(given.where),
        labels=_meanings(given.label),
    )
    data, tables = read_files(given.data or [], _known_files(given), options, _refuse)
    selected = (data.to_cohorts() if given.to_cohorts else data).select(
        population=_names(given.population, data.populations),
        sex=_names(given.sex, []),
        ages=ages,
        years=years,
        open_age=given.open_age,
        exclude_years=excluded,
    )
    return selected, tables


def _rows_by_file(texts: Many, name: str) -> dict[str, Any] | None:
    """Parse `--header` or `--rows`. Rows without a file's name are for every file."""
    parts = [text.rpartition("=") for text in texts or ()]
    if len({file for file, *_ in parts}) < len(parts):
        raise JaxmortError(f"{name} is given twice for one file. Give a range, such as 5-6.")
    return {file: parse_range(rows, name) for file, _, rows in parts} or None


def _labels_by_column(texts: Many) -> dict[str, list[str]]:
    kept: dict[str, list[str]] = {}
    for text in texts or ():
        for column, label in parse_pairs([text], "--where").items():
            kept.setdefault(column, []).append(label)
    return kept


def _meanings(texts: Many) -> dict[str, str | None]:
    """Parse `--label`. A label such as >=85 holds an equals sign, so the last one ends it."""
    parse_pairs(texts, "--label")
    pairs = (text.rsplit("=", 1) for text in texts or ())
    return {label: None if meaning.lower() in ("", "none") else meaning for label, meaning in pairs}


def _names(texts: Many, whole: list[str]) -> list[str] | None:
    """Split at commas, except names that contain one."""
    if not texts:
        return None
    return [name for text in texts for name in ([text] if text in whole else text.split(","))]


def load_models(given: Models) -> "dict[str, Model]":
    """Build the models. A setting goes to the model that it names, or to all that have it."""
    from jaxmort.models.registry import option_names

    known = {name: [*option_names(name), "likelihood"] for name in _names(given.model, []) or ()}
    options: dict[str, dict[str, Any]] = {name: {} for name in known}
    for key, text in parse_pairs(given.settings, "--set").items():
        target, _, option = key.rpartition(":")
        if target and target not in known:
            raise JaxmortError(f"--set {key} names a model that no --model does.")
        candidates = [target] if target else list(known)
        takers = [name for name in candidates if option in known[name]]
        if not takers:
            raise unknown("option", option, [each for name in candidates for each in known[name]])
        for name in takers:
            options[name][option] = jm.read(text) if _names_a_file(key, text) else parse_value(text)
    return {name: jm.model(name, **options[name]) for name in known}
