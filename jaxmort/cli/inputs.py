"""From options to the data, the models and the way to run them."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs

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
    import pandas  # noqa: F401  Two threads must not import NumPy at once.

    with ThreadPoolExecutor(1) as pool:
        data = pool.submit(load_data, given)
        return load_models(models), data.result()


def load_data(given: Input) -> "jm.MortalityData":
    ages = parse_range(given.ages, "--ages") if given.ages else None
    years = parse_range(given.years, "--years") if given.years else None
    excluded = parse_years(given.exclude_years, "--exclude-years")
    data = jm.read(
        given.data or [],
        deaths=given.deaths,
        exposures=given.exposures,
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
    enable_compilation_cache()
    from jaxmort.models.registry import option_names

    known = {name: option_names(name) for name in _names(given.model, []) or ()}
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
            options[name][option] = parse_value(text)
    return {name: jm.model(name, **options[name]) for name in known}


def private_folder() -> Path | None:
    """The user's cache folder, which only they can write to; None if there can be none."""
    folder = platformdirs.user_cache_path("jaxmort")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


# Set when the command has the process to itself, so that no model of a user's can be in it.
own_process = threading.Event()


def enable_compilation_cache() -> None:
    """Keep compiled programs between runs."""
    import jax

    from jaxmort.engine.compiling import store_programs

    folder = private_folder()
    if folder is None or jax.config.values["jax_compilation_cache_dir"]:
        return
    if not (own_process.is_set() and store_programs(folder)):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
