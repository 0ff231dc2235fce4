"""From options to the data, the models and the way to run them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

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


def load(models: Models, given: Input) -> "tuple[dict[str, Model], jm.MortalityData]":
    """Read the files while JAX loads: each takes about a second."""
    import pandas  # noqa: F401  Both sides need it, and must not import NumPy at once.

    from jaxmort.cli.background import in_background

    with in_background(lambda: load_data(given)) as data:
        return load_models(models), data()


def load_data(given: Input) -> "jm.MortalityData":
    ages = parse_range(given.ages, "--ages") if given.ages else None
    years = parse_range(given.years, "--years") if given.years else None
    excluded = parse_years(given.exclude_years, "--exclude-years")
    data = jm.read(
        given.data or [],
        deaths=given.deaths,
        exposures=given.exposures,
        rates=given.rates,
        sex=given.label_sex,
        probabilities=given.probabilities,
        columns=parse_pairs(given.column, "--column"),
        group_by=given.group_by or (),
        sum_over=given.sum_over or (),
        sheets=given.sheets or (),
        cohort=given.cohort or None,
        resolution=given.resolution,
        population_as_exposure=given.population_as_exposure,
        rate_per=given.rate_per,
        decimal=given.decimal,
        encoding=given.encoding,
    )
    return (data.to_cohorts() if given.to_cohorts else data).select(
        population=_names(given.population, data.populations),
        sex=_names(given.sex, []),
        ages=ages,
        years=years,
        open_age=given.open_age,
        exclude_years=excluded,
    )


def _names(texts: Many, whole: list[str]) -> list[str] | None:
    """Split at commas, except names that contain one."""
    if not texts:
        return None
    return [name for text in texts for name in ([text] if text in whole else text.split(","))]


def load_models(given: Models) -> "dict[str, Model]":
    """Each setting goes to the model that it names, or else to every model that has it."""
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
            is_file = option == "standard" and Path(text).exists()
            options[name][option] = jm.read(text) if is_file else parse_value(text)
    return {name: jm.model(name, **options[name]) for name in known}
