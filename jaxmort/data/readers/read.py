"""`read`: from paths to `MortalityData`, whatever the format."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxmort.data.mortality_data import MortalityData
from jaxmort.data.pairing import pair_panels
from jaxmort.data.panels import Panel
from jaxmort.data.readers import hmd
from jaxmort.data.readers.binary import parquet_sheet, r_sheets, stata_sheet
from jaxmort.data.readers.delimited import read_delimited
from jaxmort.data.readers.layouts import sheet_panels
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.px import is_px, px_sheet
from jaxmort.data.readers.sources import Source, decode, find_sources
from jaxmort.data.readers.workbooks import workbook_sheets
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


class _Contents(NamedTuple):
    """What one file held. Its `kind` is `hmd`, `text`, `workbook` or `binary`."""

    kind: str
    panels: list[Panel]
    credit: str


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
    )
    known = {"deaths": deaths, "exposure": exposures, "rate": rates, "probability": probabilities}
    return read_files(paths, known, settings, warn)


def read_files(
    paths: Iterable[Any],
    known: Mapping[str, PathLike | None],
    settings: ReadOptions,
    complain: Callable[[str], None],
) -> MortalityData:
    """Read `paths`, and the `known` file of each quantity.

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
        results = [_read_source(*job, settings) for job in jobs]
    for message in _unused_options(settings, [source for source, _ in jobs], results):
        complain(message)
    panels = _one_time_axis([panel for each in results for panel in each.panels], settings)
    credit = "; ".join(dict.fromkeys(each.credit for each in results if each.credit))
    return MortalityData(tuple(pair_panels(_named(panels), from_files=True)), credit)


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


def _unused_options(
    options: ReadOptions, sources: list[Source], results: list[_Contents]
) -> Iterator[str]:
    """Yield a message for each option that was given and applies to none of the files."""
    kinds = {each.kind for each in results}
    sexes: dict[str, set[str]] = {}
    for panel in (panel for each in results for panel in each.panels):
        sexes.setdefault(panel.source, set()).add(panel.sex)
    has_rates = any(
        panel.quantity == "rate" for each in results if each.kind != "hmd" for panel in each.panels
    )
    has_resolution = any(f"_{options.resolution}." in source.path.name for source in sources)
    has_tables, tables = kinds != {"hmd"}, "tables other than HMD's"
    for name, flag, applies, subject in (
        ("sheets", "--sheets", "workbook" in kinds, "workbooks"),
        ("resolution", "--resolution", has_resolution, "folders and zips of HMD files"),
        ("encoding", "--encoding", bool(kinds & {"hmd", "text"}), "text files"),
        ("rate_per", "--rate-per", has_rates, f"rates without deaths, in {tables}"),
        ("sex", "--label-sex", {options.sex} in sexes.values(), "files that name no sex"),
        ("columns", "--column", has_tables, tables),
        ("group_by", "--group-by", has_tables, tables),
        ("sum_over", "--sum-over", has_tables, tables),
    ):
        if getattr(options, name) and not applies:
            yield f"{name}= ({flag}) has no effect here: it is for {subject}. Leave it out."


def _tables(sources: list[Source]) -> list[Source]:
    return [source for source in sources if source.inner_path.suffix.lower() in _TABLE_SUFFIXES]


def _texts(sources: list[Source]) -> list[Source]:
    return [
        source
        for source in sources
        if source.path.suffix.lower() == ".txt" and "readme" not in source.path.name.lower()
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
    return tables or texts


def _read_source(source: Source, quantity: str | None, options: ReadOptions) -> _Contents:
    kind = "binary"
    content, credit, name, path = source.content(), "", source.name, source.inner_path
    if content.startswith(b"PAR1"):
        sheets = [parquet_sheet(content, name, path)]
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        kind, sheets = "workbook", workbook_sheets(content, name, path, options)
    elif content.startswith((b"X\n\0", b"RDX")):
        sheets = r_sheets(content, name, path)
    elif content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        sheets = [stata_sheet(content, name, path)]
    elif heading := hmd.find_heading(text := decode(content, name, options.encoding)):
        panels = hmd.hmd_panels(text, heading, source, options, quantity)
        return _Contents("hmd", panels, hmd.credit(heading, panels))
    elif is_px(text):
        kind, sheets = "text", [px_sheet(text, name, path.stem)]
    else:
        kind, sheets = "text", [read_delimited(text, name, path.stem, options)]
        credit = "CDC WONDER" if "wonder.cdc.gov" in text[-20_000:] else ""
    panels = [panel for sheet in sheets for panel in sheet_panels(sheet, quantity, options)]
    return _Contents(kind, panels, credit)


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
