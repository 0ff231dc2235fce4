"""Saved fits: a zip of one JSON manifest and NumPy arrays, with no pickle. See docs/results.md."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxmort.ages import Ages
from jaxmort.core.estimates import Estimate
from jaxmort.core.model import Model
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.readers.sources import MAX_UNPACKED_BYTES
from jaxmort.data.series import SEXES, Series
from jaxmort.engine.engine import Engine
from jaxmort.errors import JaxmortError, warn
from jaxmort.inference.batch import parameter_shapes
from jaxmort.inference.fitted import FittedModel
from jaxmort.models import registry
from jaxmort.numerics.status import Status
from jaxmort.report.folder import new_file
from jaxmort.report.saved_names import member_name
from jaxmort.version import __version__

FORMAT, VERSION = "jaxmort-fit", 2
# What a model did before it had an option, for the files that lack it.
_EARLIER: dict[str, dict[str, Any]] = {
    "ensemble": {"reference": "fit"},
    **{name: {"steady": False} for name in ("stad", "3c-stad", "c-stad", "coherent-stad")},
}


def save_fit(fit: FittedModel, path: str | PathLike[str], overwrite: bool) -> None:
    options, chosen, fit = registry.options_of(fit.model), fit.data.series, fit._with_company
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "model": {"name": fit.model.name, "options": options},
        "credit": fit.data.credit,
        "selected": [fit.data.series.index(series) for series in chosen],
        "series": [
            {
                "population": series.population,
                "sex": series.sex,
                "age_edges": series.ages.edges,
                "open": series.ages.open,
                "terminal": series.ages.terminal,
                "step": series.step,
                "cohort": series.cohort,
                "counted": series.counted,
            }
            for series in fit.data.series
        ],
    }
    with (
        new_file(Path(path), overwrite) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr("manifest.json", json.dumps(manifest, indent=1))
        for index, (series, found) in enumerate(fit._pairs()):
            arrays: dict[str, Any] = {
                "years": series.years,
                "deaths": series.deaths,
                "exposures": series.exposures,
                "log_rates": found.log_rates,
                "status": found.status,
                "iterations": found.iterations,
                "deviance": found.deviance,
                "ed": found.ed,
                "log_rate_errors": found.log_rate_errors,
            }
            for name, value in found.parameters.items():
                arrays[member_name(name, VERSION, options is not None)] = value
            for name, array in arrays.items():
                if array is not None:
                    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
                    archive.writestr(f"{index}/{name}.npy", buffer.getvalue())


def read_fit(path: str | PathLike[str], model: Model | None) -> FittedModel:
    if not Path(path).is_file():
        raise JaxmortError(f"{path} does not exist, or is not a file.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise JaxmortError(
                    f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES >> 30} GiB."
                )
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != FORMAT:
                raise ValueError("another format")
            if manifest["version"] > VERSION:
                raise JaxmortError(
                    f"{path} has format version {manifest['version']}, from a newer jaxmort; "
                    f"this one reads up to version {VERSION}. Upgrade jaxmort."
                )
            model = _model(manifest["model"], model, path)
            built_in = manifest["model"]["options"] is not None
            members = {
                name: member_name(name, manifest["version"], built_in)
                for name in model.contract.parameters.axes
            }
            pairs = [
                _series(partial(_array, archive, index), entry, members)
                for index, entry in enumerate(manifest["series"])
            ]
            _check_estimates(model, pairs)
            series, estimates = zip(*pairs, strict=True)
            whole = FittedModel(model, MortalityData(series, manifest["credit"]), estimates)
            series, estimates = zip(
                *(pairs[at] for at in manifest.get("selected", range(len(pairs)))), strict=True
            )
            return FittedModel(
                model, replace(whole.data, series=series), estimates, Engine(), whole
            )
    except JaxmortError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        IndexError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise JaxmortError(f"{path} is damaged, or is not a saved fit ({error}).") from None


def _model(entry: dict[str, Any], given: Model | None, path: object) -> Model:
    if given is not None and given.name != entry["name"]:
        raise JaxmortError(f"{path} is a fit of {entry['name']}, not of {given.name}.")
    if entry["options"] is not None:
        options = _EARLIER.get(entry["name"], {}) | entry["options"]
        if options.get("reference") == "fit":
            del options["reference"]
            warn(
                f"{path} was saved with reference='fit', which is gone. Its estimates are "
                "unchanged, and it now forecasts from the default reference."
            )
        return registry.model(entry["name"], **options)
    if given is None:
        raise JaxmortError(f"{path} is a fit of your own model {entry['name']}. Pass it as model=.")
    return given


def _array(archive: zipfile.ZipFile, index: int, name: str, kinds: str = "fiub") -> Any:
    """Read one array of a saved fit.

    Its header is checked first, since NumPy reserves whatever memory that asks for.
    """
    member = f"{index}/{name}.npy"
    if name == "log_rate_errors" and member not in archive.NameToInfo:
        return None
    content = archive.read(member)
    first = np.lib.format.read_magic(file := io.BytesIO(content)) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.kind not in kinds or math.prod(shape) * kind.itemsize != len(content) - file.tell():
        raise ValueError(f"the header of {member} does not describe its contents")
    return np.load(io.BytesIO(content), allow_pickle=False)


def _series(
    array: Callable[..., Any], entry: dict[str, Any], members: dict[str, str]
) -> tuple[Series, Estimate]:
    edges, years = entry["age_edges"], array("years", "iu")
    deaths, exposures = array("deaths"), array("exposures")
    labelled = entry["sex"] in SEXES and isinstance(entry["step"], int) and entry["step"] > 0
    if not labelled or not all(
        np.ndim(each) == 1 and len(each) and (np.diff(each) > 0).all() for each in (edges, years)
    ):
        raise ValueError("its sex, ages or years are impossible")
    ages = Ages(tuple(edges), entry["open"], entry.get("terminal", False))
    if not deaths.shape == exposures.shape == (len(ages), len(years)):
        raise ValueError("its data do not have the shape of its ages and years")
    labels = (entry["population"], entry["sex"], ages, years)
    series = Series(
        *labels, deaths, exposures, entry["step"], entry["cohort"], entry.get("counted", True)
    )
    estimate = Estimate(
        array("log_rates", "f"),
        {name: array(member) for name, member in members.items()},
        array("status", "iu"),
        array("iterations"),
        array("deviance", "f"),
        array("ed"),
        array("log_rate_errors", "f"),
    )
    if not np.isin(estimate.status, list(Status)).all():
        raise ValueError("it has an unknown status code")
    return series.validated("the saved deaths", "the saved exposures"), estimate


def _check_estimates(model: Model, pairs: list[tuple[Series, Estimate]]) -> None:
    """Raise an error unless each array has the shape that a new fit would give it."""
    contract = model.contract
    axes = contract.parameters.axes
    for series, estimate in pairs:
        ages, years = cells = series.deaths.shape
        solves = (years,) if contract.estimator.per_year else ()
        shapes = {
            "log_rates": (estimate.log_rates, cells),
            "status": (estimate.status, solves),
            "iterations": (estimate.iterations, solves),
            "deviance": (estimate.deviance, (years,)),
            "ed": (estimate.ed, solves),
            "log_rate_errors": (estimate.log_rate_errors, cells),
        }
        sizes = {"age": ages, "year": years, "cohort": ages + years - 1}
        if sizes.keys() >= {axis for names in axes.values() for axis in names}:
            expected = {name: tuple(sizes[axis] for axis in axes[name]) for name in axes}
        else:
            expected = parameter_shapes(model, series)
        shapes |= {name: (estimate.parameters[name], expected[name]) for name in axes}
        for name, (array, shape) in shapes.items():
            if array is not None and array.shape != shape:
                raise ValueError(f"{name} has the shape {array.shape}, not {shape}")
