"""`read`: from paths to `MortalityData`, whatever the format."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.panels import Panel, pair_panels
from jaxmort.data.readers import hmd
from jaxmort.data.readers.binary import parquet_sheet, workbook_sheets
from jaxmort.data.readers.cells import sheet_panels
from jaxmort.data.readers.delimited import read_delimited
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.sources import Source, decode, find_sources
from jaxmort.errors import JaxmortError, keywords_checked, listing, warn

PathLike = str | os.PathLike[str]
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


@keywords_checked
def read(
    *paths: PathLike | Iterable[PathLike],
    deaths: PathLike | None = None,
    exposures: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    group_by: str | Sequence[str] = (),
    sum_over: str | Sequence[str] = (),
    sheets: str | Sequence[str] = (),
    population: str | None = None,
    sex: str | None = None,
    cohort: bool | None = None,
    resolution: str | None = None,
    population_as_exposure: bool = False,
    rate_per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read deaths and exposures from files, folders and zips.

    `deaths` and `exposures` name files whose contents do not say what they hold. Options:

    - `columns`: which column has which role, as in `{"exposure": "Ex"}`.
    - `group_by`: further columns that tell populations apart.
    - `sum_over`: columns, such as the cause, over which to add up deaths.
    - `population`, `sex`: names for data that carry none.
    - `cohort`, `resolution` (`"5x1"`): which files to take from an HMD download.
    - `population_as_exposure`: accept mid-year population counts as exposures.
    - `rate_per`: the base of rates, if they are not per person-year.
    - `sheets`: which worksheets of a workbook.
    - `decimal`, `encoding`: for files that leave them open.
    """
    settings = ReadOptions.among(locals())
    given = [(path, None) for path in _flattened(paths)]
    roles = ((deaths, "deaths"), (exposures, "exposure"))
    with ExitStack() as open_files:
        jobs = [
            (source, quantity)
            for path, quantity in [*given, *((Path(p), role) for p, role in roles if p is not None)]
            for source in _chosen(path, settings, open_files)
        ]
        if not jobs:
            raise JaxmortError("Give at least one file, folder or zip to read.")
        # The parser releases the interpreter lock, so files are read side by side.
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            results = list(pool.map(lambda job: _read_source(job[0], job[1], settings), jobs))
    panels = _one_time_axis([panel for found, _ in results for panel in found], settings)
    credit = "; ".join(dict.fromkeys(credit for _, credit in results if credit))
    return MortalityData(tuple(pair_panels(_named(panels))), credit)


def _flattened(paths: Iterable[Any]) -> list[Path]:
    flat = []
    for path in paths:
        if isinstance(path, str | os.PathLike):
            flat.append(Path(path).expanduser())
        elif isinstance(path, Iterable) and not hasattr(path, "columns"):
            flat += _flattened(path)
        else:
            raise JaxmortError(f"read takes paths, not {type(path).__name__}. See from_frame.")
    return flat


def _chosen(path: Path, options: ReadOptions, open_files: ExitStack) -> list[Source]:
    sources = list(find_sources(path, open_files))
    if sources and sources[0].named:
        return sources
    tables = [source for source in sources if source.path.suffix.lower() in _TABLE_SUFFIXES]
    if files := hmd.choose_files(sources, options):
        if tables:
            warn(f"Read the HMD files in {path}, not {listing(s.path.name for s in tables)}.")
        return files
    texts = [
        source
        for source in sources
        if source.path.suffix.lower() == ".txt" and "readme" not in source.path.name.lower()
    ]
    if not tables and not texts:
        raise JaxmortError(f"{path} holds no HMD deaths and exposures, and no tables.")
    return tables or texts


def _read_source(
    source: Source, quantity: str | None, options: ReadOptions
) -> tuple[list[Panel], str]:
    content, credit = source.content(), ""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise JaxmortError(f"{source.name} is in Excel's old format. Save it as .xlsx or as CSV.")
    if content.startswith(b"PAR1"):
        sheets = [parquet_sheet(content, source.name, source.path)]
    elif content.startswith(b"PK\x03\x04"):
        sheets = workbook_sheets(content, source.name, source.path, options)
    else:
        text = decode(content, source.name, options.encoding)
        if heading := hmd.find_heading(text):
            panels = hmd.hmd_panels(text, heading, source, options, quantity)
            return panels, hmd.credit(heading, panels)
        sheets = [read_delimited(text, source.name, source.path.stem, options)]
        credit = "CDC WONDER" if "wonder.cdc.gov" in text[-20_000:] else ""
    return [panel for sheet in sheets for panel in sheet_panels(sheet, quantity, options)], credit


def _one_time_axis(panels: list[Panel], options: ReadOptions) -> list[Panel]:
    by_axis = {panel.cohort: panel for panel in panels}
    if len(by_axis) == 1:
        return panels
    if options.cohort is False:
        return [panel for panel in panels if not panel.cohort]
    raise JaxmortError(
        f"{by_axis[False].source} is by period and {by_axis[True].source} by cohort. Read them "
        f"apart, or, if both are by cohort, say {option('cohort')}."
    )


def _named(panels: list[Panel]) -> list[Panel]:
    """A file that names no population belongs to the only one there is, and so does one of
    a lone pair of matrices, whatever their file names."""
    guessed = {(panel.source, panel.quantity) for panel in panels if panel.guessed}
    if (
        len(guessed) == len({quantity for _, quantity in guessed})
        and len({p.population for p in panels}) > 1
    ):
        panels = [replace(panel, population="") if panel.guessed else panel for panel in panels]
    names = {panel.population for panel in panels} - {""}
    name = names.pop() if len(names) == 1 else "population"
    return [panel if panel.population else replace(panel, population=name) for panel in panels]
