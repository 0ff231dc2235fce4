"""Saved fits: a zip of one JSON manifest and NumPy arrays, with no pickle. See docs/results.md."""

import dataclasses
import io
import json
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxmort
from jaxmort.ages import Ages
from jaxmort.analysis.fit import Fit
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.readers.sources import MAX_UNPACKED_BYTES
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError
from jaxmort.models import registry
from jaxmort.models.interface import Estimate, Model
from jaxmort.report.folder import new_file

FORMAT, VERSION = "jaxmort-fit", 1
_DATA = ("years", "deaths", "exposures")
_ESTIMATE = ("log_rates", "status", "iterations", "deviance", "ed", "log_rate_errors")


def options_of(model: Model) -> dict[str, Any] | None:
    """What `jaxmort.model` needs to make the model again; None if it is the user's own."""
    known = model.name in registry.model_names()
    if not known or type(model) is not registry.model_class(model.name):
        return None
    options = {
        field.name: getattr(model, field.name) for field in dataclasses.fields(model) if field.init
    }
    return jax.tree.map(
        lambda value: value.tolist() if hasattr(value, "tolist") else value, options
    )


def save(fit: Fit, path: str | PathLike[str], overwrite: bool) -> None:
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": jaxmort.__version__,
        "model": {"name": fit.model.name, "options": options_of(fit.model)},
        "credit": fit.data.credit,
        "series": [
            {
                "population": series.population,
                "sex": series.sex,
                "age_edges": series.ages.edges,
                "open": series.ages.open,
                "step": series.step,
                "cohort": series.cohort,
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
            arrays = {name: getattr(series, name) for name in _DATA}
            arrays |= {name: getattr(found, name) for name in _ESTIMATE}
            arrays |= {f"parameters/{name}": value for name, value in found.parameters.items()}
            for name, array in arrays.items():
                if array is not None:
                    np.save(buffer := io.BytesIO(), array, allow_pickle=False)
                    archive.writestr(f"{index}/{name}.npy", buffer.getvalue())


def load(path: str | PathLike[str], model: Model | None = None) -> Fit:
    """Open a file written by `Fit.save`. A model of the user's own is code, which the file does
    not hold: pass it as `model`."""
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
                    f"this one "
                    f"reads up to version {VERSION}. Upgrade jaxmort."
                )
            model = _model(manifest["model"], model, path)
            pairs = [
                _series(archive, index, entry, model)
                for index, entry in enumerate(manifest["series"])
            ]
            series, estimates = zip(*pairs, strict=True)
            return Fit(model, MortalityData(series, manifest["credit"]), estimates)
    except JaxmortError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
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
        return registry.model(entry["name"], **entry["options"])
    if given is None:
        raise JaxmortError(f"{path} is a fit of your own model {entry['name']}. Pass it as model=.")
    return given


def _series(
    archive: zipfile.ZipFile, index: int, entry: dict[str, Any], model: Model
) -> tuple[Series, Estimate]:
    def array(name: str) -> Any:
        return np.load(io.BytesIO(archive.read(f"{index}/{name}.npy")), allow_pickle=False)

    ages = Ages(tuple(entry["age_edges"]), entry["open"])
    years, deaths, exposures = map(array, _DATA)
    series = Series(
        entry["population"],
        entry["sex"],
        ages,
        years,
        deaths,
        exposures,
        entry["step"],
        entry["cohort"],
    )
    stored = _ESTIMATE if f"{index}/log_rate_errors.npy" in archive.NameToInfo else _ESTIMATE[:-1]
    parameters = {name: array(f"parameters/{name}") for name in model.axes()}
    found = Estimate(parameters=parameters, **{name: array(name) for name in stored})
    if not deaths.shape == exposures.shape == found.log_rates.shape == (len(ages), len(years)):
        raise ValueError("its arrays do not fit together")
    return series, found
