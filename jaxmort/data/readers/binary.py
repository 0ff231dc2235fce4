"""Files of statistical programs: Parquet, Stata and R."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.data.labels import parse_sex
from jaxmort.data.readers.options import require_few_cells
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.readers.sources import PARQUET_FOLDER
from jaxmort.errors import JaxmortError, extra, listing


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
    return Sheet(frame.reset_index(drop=not any(frame.index.names)), source, path.stem)


def stata_sheet(content: bytes, source: str, path: PurePath) -> Sheet:
    with _named_damage(source, "Stata"):
        return Sheet(pd.read_stata(io.BytesIO(content)), source, path.stem)


def r_sheets(content: bytes, source: str, path: PurePath) -> list[Sheet]:
    """Data frames, matrices with names, and the data objects of StMoMo and demography."""
    rdata, is_workspace = extra("rdata", "r"), content.startswith(b"RD")
    with _named_damage(source, "R"):
        parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        found = rdata.conversion.convert(parsed)
        objects = found if is_workspace else {path.stem: found}
        frames = {str(name): _r_frame(value) for name, value in objects.items()}
    sheets = [Sheet(frame, source, name) for name, frame in frames.items() if frame is not None]
    if not sheets:
        raise JaxmortError(
            f"{source} holds {listing(frames)}, but no data frame, matrix, StMoMoData or demogdata."
        )
    return sheets


def _r_frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value.reset_index(drop=True)
    if getattr(value, "ndim", 0) == 2 and hasattr(value, "to_pandas"):
        return value.to_pandas().rename_axis(index="column 1").reset_index()
    if not isinstance(value, dict):
        return None

    def text(name: str) -> str:
        return str(np.ravel(value.get(name, ""))[0])

    def long(ages: Any, years: Any, sex: str, **matrices: Any) -> pd.DataFrame:
        cells: dict[str, np.ndarray] = {
            name: np.ma.filled(np.ma.asarray(each, float), np.nan).ravel()
            for name, each in matrices.items()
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
    if {"rate", "age", "year"} <= set(value) and text("type") in ("mortality", ""):
        sexes = [sex for sex in value["rate"] if parse_sex(sex)]
        people = {sex: {"exposure": value["pop"][sex]} if value.get("pop") else {} for sex in sexes}
        frames = [
            long(value["age"], value["year"], sex, rate=value["rate"][sex], **people[sex])
            for sex in sexes
        ]
        return pd.concat(frames, ignore_index=True)
    return None
