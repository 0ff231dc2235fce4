"""Files of statistical programs: Parquet, Stata and R."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_sex
from jaxmort.data.readers.headings import label_role
from jaxmort.data.readers.options import require_few_cells
from jaxmort.data.readers.sheet import Sheet, named_sheet
from jaxmort.data.readers.sources import PARQUET_FOLDER
from jaxmort.data.series import as_counts
from jaxmort.errors import JaxmortError, extra, listing, warn


@contextmanager
def _named_damage(source: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")
            yield
    except JaxmortError:
        raise
    except Exception as error:  # The libraries have no one class for damage.
        raise JaxmortError(f"{source} is not a readable {kind} file: {error}") from None


def parquet_sheet(content: bytes, source: str, path: PurePath) -> Sheet:
    parquet = extra("pyarrow.parquet", "parquet")
    with _named_damage(source, "Parquet"):
        if content == PARQUET_FOLDER:
            dataset = extra("pyarrow.dataset", "parquet").dataset(path, partitioning="hive")
            require_few_cells(dataset.count_rows() * len(dataset.schema), source)
            frame = dataset.to_table().to_pandas()
        else:
            file = parquet.ParquetFile(io.BytesIO(content))
            require_few_cells(file.metadata.num_rows * file.metadata.num_columns, source)
            frame = file.read().to_pandas()
    return named_sheet(frame.reset_index(drop=not any(frame.index.names)), source, path.stem)


def stata_sheet(content: bytes, source: str, path: PurePath) -> Sheet:
    with _named_damage(source, "Stata"):
        return named_sheet(pd.read_stata(io.BytesIO(content)), source, path.stem)


def r_sheets(content: bytes, source: str, path: PurePath) -> list[Sheet]:
    """Read data frames, arrays with names, StMoMo's and demography's data, and lists of these."""
    rdata, is_workspace = extra("rdata", "r"), content.startswith(b"RD")
    with _named_damage(source, "R"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        found = rdata.conversion.convert(parsed)
        objects = found if is_workspace else {path.stem: found}
        frames = dict(_r_tables(objects))
    tables = {name: frame for name, frame in frames.items() if frame is not None}
    if not tables:
        raise JaxmortError(
            f"{source} holds {listing(frames)}, but no data frame, array with dimnames, "
            "StMoMoData or demogdata."
        )
    if passed := [name for name in frames if name not in tables]:
        warn(f"{source}: passed over {listing(passed)}, which are not tables with names.")
    return [
        named_sheet(frame, source if len(tables) == 1 else f"{source} [{name}]", name)
        for name, frame in tables.items()
    ]


def _r_tables(objects: dict[Any, Any], owner: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each table by name, and None for an array that cannot be one."""
    for key, value in objects.items():
        name = f"{owner} {key}".strip()
        if (frame := _r_frame(value, objects)) is not None:
            yield name, frame
        elif isinstance(value, dict | list):
            members = value if isinstance(value, dict) else dict(enumerate(value, 1))
            yield from _r_tables(members, name)
        elif not owner or getattr(value, "ndim", 0) > 1:
            yield name, None


def _r_frame(value: Any, siblings: dict[Any, Any]) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        # Row names other than 1, 2, 3 and so on may be the ages or the years.
        counted = list(map(str, value.index)) == [str(row + 1) for row in range(len(value))]
        named = any(label_role(str(name)) == "age" for name in value.columns)
        return value if counted or named else value.reset_index(names="")
    if getattr(value, "ndim", 0) >= 2 and hasattr(value, "to_series"):
        if not set(value.dims) <= set(value.coords):
            return None
        names = [re.sub(r"^dim_\d+$", "", str(name)) for name in value.dims]
        return value.to_series().reset_index(name="value").set_axis([*names, "value"], axis=1)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        axes = {
            label_role(str(name)): each
            for name, each in siblings.items()
            if getattr(each, "ndim", 0) == 1
        }
        if value.shape == (len(axes.get("age", ())), len(axes.get("year", ()))):
            return pd.DataFrame(as_counts(value), axes["age"], axes["year"]).reset_index(
                names="age"
            )
    return _r_object(value) if isinstance(value, dict) else None


def _r_object(value: dict[Any, Any]) -> pd.DataFrame | None:
    """Turn a StMoMoData or a demogdata into a long table."""

    def text(name: str) -> str:
        return str(np.ravel(value.get(name, ""))[0])

    def long(ages: Any, years: Any, sex: str, **matrices: Any) -> pd.DataFrame:
        cells: dict[str, np.ndarray] = {
            name: as_counts(each).ravel() for name, each in matrices.items()
        }
        labels = {"age": np.repeat(ages, len(years)), "year": np.tile(years, len(ages))}
        return pd.DataFrame(labels | cells).assign(
            sex=parse_sex(sex) or "total", country=text("label") or "population"
        )

    if {"Dxt", "Ext", "ages", "years"} <= set(value):
        frame = long(
            value["ages"],
            value["years"],
            text("series"),
            deaths=value["Dxt"],
            exposure=value["Ext"],
        )
        return frame.assign(
            exposure=frame["exposure"] - (text("type") == "initial") * frame["deaths"] / 2
        )
    if {"rate", "age", "year"} <= set(value) and isinstance(value["rate"], dict):
        if text("type") not in ("mortality", ""):
            raise ValueError(f"it holds {text('type')}, not mortality.")
        sexes = [sex for sex in value["rate"] if parse_sex(sex)]
        people = {sex: {"exposure": value["pop"][sex]} if value.get("pop") else {} for sex in sexes}
        frames = [
            long(value["age"], value["year"], sex, rate=value["rate"][sex], **people[sex])
            for sex in sexes
        ]
        return pd.concat(frames, ignore_index=True)
    return None
