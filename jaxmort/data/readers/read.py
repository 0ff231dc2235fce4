"""`read` turns paths into `MortalityData`, whatever the format."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxmort.data.flaws import warn_of_flaws
from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.pairing import HeldTwiceError, pair_panels
from jaxmort.data.panels import Panel
from jaxmort.data.readers import hmd
from jaxmort.data.readers.explanation import explanation
from jaxmort.data.readers.formats import read_source
from jaxmort.data.readers.joining import Table
from jaxmort.data.readers.options import ReadOptions, Rows, option
from jaxmort.data.readers.sources import Source, find_sources
from jaxmort.data.readers.unused import require_named_columns, unused_options
from jaxmort.errors import JaxmortError, keywords_checked, listing, warn

PathLike = str | os.PathLike[str]
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".px",
    ".dta",
    ".rds",
    ".rda",
)
# The most tables whose layout is shown when they do not go together.
_MOST_SHOWN = 2


@keywords_checked
def read(
    *paths: PathLike | Iterable[PathLike],
    deaths: PathLike | None = None,
    exposures: PathLike | None = None,
    rates: PathLike | None = None,
    probabilities: PathLike | None = None,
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
    header: Rows | Mapping[str, Rows] | None = None,
    rows: Rows | Mapping[str, Rows] | None = None,
    where: Mapping[str, Any] | None = None,
    labels: Mapping[Any, Any] | None = None,
) -> MortalityData:
    """Read deaths and exposures, or rates alone, from files, folders and zips.

    Args:
        paths: Files whose contents or names say what they hold.
        deaths: A file known to hold deaths.
        exposures: A file known to hold exposures.
        rates: A file known to hold death rates.
        probabilities: A file known to hold chances of dying, q(x).
        population: A name for data that carry none.
        sex: The sex of data that carry none.
        cohort: Whether the data are by birth cohort.
        header: The row of the header, or its first and last, counted from 1; 0 if there is none.
            A dict gives them for each file by its name.
        rows: The first and the last row of the data, in the same way.
        where: The rows to keep, by a column and its label or labels, as in `{"Indicator": "qx"}`.
        labels: What labels and headings stand for, as in `{"On 1st year": 0}`. None leaves out
            their rows or columns.

    Returns:
        A `MortalityData`.

    Examples:
        >>> data.to_frame().to_csv("data.csv", index=False)
        >>> same = jm.read("data.csv")
    """
    settings = ReadOptions(
        columns=columns or {},
        group_by=group_by,
        sum_over=sum_over,
        sheets=sheets,
        population=population,
        sex=sex,
        cohort=cohort,
        resolution=resolution,
        population_as_exposure=population_as_exposure,
        rate_per=rate_per,
        decimal=decimal,
        encoding=encoding,
        header=header,
        rows=rows,
        where={} if where is None else where,
        labels={} if labels is None else labels,
    )
    known = {"deaths": deaths, "exposure": exposures, "rate": rates, "probability": probabilities}
    return read_files(paths, known, settings, warn)[0]


def read_files(
    paths: Iterable[Any],
    known: Mapping[str, PathLike | None],
    settings: ReadOptions,
    complain: Callable[[str], None],
) -> tuple[MortalityData, list[Table]]:
    """Read `paths`, and the `known` file of each quantity. Return the tables that were used too.

    `complain` is given a message for each option that applies to none of the files.
    """
    given: list[tuple[Path, str | None]] = [(path, None) for path in _flattened(paths)]
    given += [(Path(path).expanduser(), role) for role, path in known.items() if path is not None]
    with ExitStack() as open_files:
        jobs = [
            (source, quantity)
            for path, quantity in given
            for source in _chosen(path, settings, open_files)
        ]
        if not jobs:
            raise JaxmortError("Give at least one file, folder or zip to read.")
        # Files are not parsed in threads. Most calls to pandas save and restore the warning
        # filters, and two threads that do so at once can leave each other's filters behind.
        results = [read_source(*job, settings, alone=len(jobs) == 1) for job in jobs]
    tables = [table for each in results for table in each.tables]
    require_named_columns(settings, tables)
    for message in unused_options(settings, [source for source, _ in jobs], results):
        complain(message)
    panels = _one_time_axis([panel for each in results for panel in each.panels], settings)
    try:
        series = tuple(pair_panels(_named(panels), from_files=True))
    except HeldTwiceError:
        raise
    except JaxmortError as error:
        shown = [
            explanation(each.sheet, each.proposal, with_cautions=True)
            for each in tables[:_MOST_SHOWN]
        ]
        raise JaxmortError("\n".join([str(error), *shown])) from None
    if tables:
        warn_of_flaws(series)
    credit = "; ".join(dict.fromkeys(each.credit for each in results if each.credit))
    return MortalityData(series, credit), tables


def input_files(path: Path) -> list[Path]:
    """List the files on disk that reading a path may take as data."""
    path = path.expanduser()
    if not path.is_dir():
        return [path]
    with ExitStack() as open_files:
        sources = list(find_sources(path, open_files))
    if sources and sources[0].named:  # The folder is one partitioned table.
        return list(path.glob("*=*/**/*.parquet"))
    found = [source for source in sources if hmd.is_download(source)]
    return [Path(source.path) for source in found or _tables(sources) or _texts(sources)]


def _tables(sources: list[Source]) -> list[Source]:
    return [source for source in sources if source.inner_path.suffix.lower() in _TABLE_SUFFIXES]


def _texts(sources: list[Source]) -> list[Source]:
    """Return the text files. The WHO's zips hold one that has no suffix."""
    suffixes = (".txt", "") if len(sources) == 1 else (".txt",)
    return [
        source
        for source in sources
        if source.path.suffix.lower() in suffixes and "readme" not in source.path.name.lower()
    ]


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
    tables = _tables(sources)
    if files := hmd.choose_files(sources, options):
        if tables:
            warn(f"Read the HMD files in {path}, not {listing(s.path.name for s in tables)}.")
        return files
    texts = _texts(sources)
    if not tables and not texts:
        raise JaxmortError(f"{path} holds no HMD deaths and exposures, and no tables.")
    if tables and texts:
        warn(f"Read the tables in {path}, not {listing(each.path.name for each in texts)}.")
    return tables or texts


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
    """Give every panel a population, with one spelling for each.

    A file that names none belongs to the only one that there is. So does each of a lone pair of
    matrices, whatever their file names.
    """
    guessed = {(panel.source, panel.quantity) for panel in panels if panel.guessed}
    if (
        len(guessed) == len({quantity for _, quantity in guessed})
        and len({p.population for p in panels}) > 1
    ):
        panels = [replace(panel, population="") if panel.guessed else panel for panel in panels]
    # Of two HMD files with one country in their titles, only one may have its code in its name.
    codes = {p.country: p.population for p in panels if p.country not in ("", p.population)}
    panels = [
        replace(p, population=codes.get(p.country, p.country)) if p.population == p.country else p
        for p in panels
    ]
    # One download may put a code before the name that the other has alone.
    spelled = {panel.population for panel in panels}
    bare = {name: re.sub(r"^\d+ ", "", name) for name in spelled}
    panels = [
        replace(panel, population=bare[panel.population])
        if bare[panel.population] in spelled
        else panel
        for panel in panels
    ]
    names = {panel.population for panel in panels} - {""}
    name = names.pop() if len(names) == 1 else "population"
    return [panel if panel.population else replace(panel, population=name) for panel in panels]
