"""Text files of the Human Mortality Database and its sister databases."""

import io
import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import pandas as pd

from jaxmort.data.labels import parse_sex, sex_in
from jaxmort.data.panels import Panel, Placement
from jaxmort.data.readers.aligned import aligned_table
from jaxmort.data.readers.numbers import parse_numbers
from jaxmort.data.readers.options import ReadOptions, option
from jaxmort.data.readers.sources import Source
from jaxmort.errors import JaxmortError, listing, require_choice, warn

_CREDIT = (
    "Human Mortality Database (Max Planck Institute for Demographic Research, University of "
    "California, Berkeley, and French Institute for Demographic Studies), CC BY 4.0"
)

_FILE_NAME = re.compile(r"(?:^|[._ -])(c?)(deaths|exposures|mx)_(\d+x\d+)\.txt$", re.IGNORECASE)
_HEADER = re.compile(r"^[ \t]*((?:popname[ \t]+)?year[ \t]+\w[\w \t]*)$", re.IGNORECASE | re.M)
_CODE = re.compile(r"(?<![A-Za-z])[A-Z]{3,7}(?:_[A-Z]{2,3})?(?![A-Za-z])")
_KINDS = {
    "lexis": r"lexis",
    "life table": r"life tables?|lt(?:per|coh)",
    "births": r"births",
    "rate": r"death rates|(?<![a-z])c?mx(?![a-z])",
    "deaths": r"deaths",
    "exposure": r"exposures?",
    "population": r"population",
}
_NOT_INPUT = {
    "lexis": "deaths or exposures by Lexis triangle",
    "births": "births",
    "population": "population counts, beside which HMD publishes exposures",
}


@dataclass(frozen=True)
class Preamble:
    """What precedes the rows of an HMD file."""

    title: str
    columns: list[str]
    end: int


def find_heading(text: str) -> Preamble | None:
    """Return the heading, if the text is laid out as HMD lays out its files."""
    match = _HEADER.search(text[:2000])
    if match is None:
        return None
    # A life table has both lx and Lx.
    columns = match[1].replace("Lx", "lived").lower().split()
    if not ({"female", "male"} & set(columns) or {"mx", "qx", "ax"} <= set(columns)):
        return None
    return Preamble(text[: match.start()].strip(), columns, match.end())


def credit(heading: Preamble, panels: list[Panel]) -> str:
    """Return HMD's credit, unless the file is of a sister database.

    Those share the layout, but not the protocol line or the country codes.
    """
    own = "Methods Protocol" in heading.title and all(
        _CODE.fullmatch(p.population) or p.country for p in panels
    )
    return _CREDIT if own else ""


def is_download(source: Source) -> bool:
    """Say whether a file is named as HMD names its deaths, exposures and rates."""
    return bool(_FILE_NAME.search(source.path.name))


def choose_files(sources: list[Source], options: ReadOptions) -> list[Source]:
    """Choose from an HMD download the files of one resolution and one time axis."""
    found = [
        (source, bool(match[1]), match[2].lower(), match[3])
        for source in sources
        if (match := _FILE_NAME.search(source.path.name))
    ]
    if not found:
        return []
    cohort = all(item[1] for item in found) if options.cohort is None else options.cohort
    found = [item for item in found if item[1] == cohort]
    if not found:
        raise JaxmortError(f"There are no {'cohort' if cohort else 'period'} files of HMD here.")
    resolutions = {item[3] for item in found}
    finest = min(resolutions, key=lambda text: [int(part) for part in text.split("x")])
    require_choice("resolution", options.resolution or finest, sorted(resolutions))
    found = [item for item in found if item[3] == (options.resolution or finest)]
    with_deaths = {_code(source.path) for source, _, kind, _ in found if kind == "deaths"}
    return [
        source
        for source, _, kind, _ in found
        if kind != "mx" or _code(source.path) not in with_deaths
    ]


def hmd_panels(
    text: str, heading: Preamble, source: Source, options: ReadOptions, quantity: str | None = None
) -> list[Panel]:
    kind, country = _kind(heading, source, quantity)
    name = _FILE_NAME.search(source.path.name)
    cohort = "(cohort" in heading.title.lower() or bool(name and name[1]) or bool(options.cohort)
    frame = _rows(text, heading, source.name)
    columns = {sex: sex for sex in ("female", "male") if sex in frame}
    if kind == "life table":
        letter = re.search(r"([fm])lt(?:per|coh)", source.path.name)
        sex = sex_in(heading.title) or (letter and parse_sex(letter[1])) or options.sex or "total"
        kind, columns = "rate", {sex: "mx"}
        cohort |= "ltcoh" in source.path.name
    if not set(columns.values()) <= set(frame.columns):
        raise JaxmortError(f"{source.name} is a life table without HMD's column mx.")
    sexes = list(columns)
    numbers = parse_numbers(
        [frame[name] for name in columns.values()], source.name, options.decimal, " "
    )
    groups: dict[Any, Any]
    if "popname" in frame:
        groups = frame.groupby("popname", sort=False, observed=True).indices
    else:
        groups = {options.population or _code(source.path) or country: slice(None)}
    panels = []
    for population, rows in groups.items():
        placement = Placement(frame["age"].iloc[rows], frame["year"].iloc[rows], source.name)
        if placement.absent and not cohort:
            warn(f"{source.name} lacks {placement.absent} rows; those cells get no weight.")
        for sex, values in zip(sexes, numbers, strict=True):
            spread = placement.spread(values[rows])
            panels.append(
                Panel(
                    source.name, str(population), sex, kind, placement.grid, spread, cohort, country
                )
            )
    return panels


def _rows(text: str, heading: Preamble, name: str) -> pd.DataFrame:
    labels = [column for column in ("popname", "year", "age") if column in heading.columns]
    if "age" not in labels or len(set(heading.columns)) < len(heading.columns):
        raise JaxmortError(f"{name} has the columns {listing(heading.columns)}; HMD's differ.")
    content = text[heading.end + 1 :].encode()
    if (frame := aligned_table(content, heading.columns, labels)) is not None:
        return frame
    try:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+",
            names=heading.columns,
            dtype=dict.fromkeys(set(labels) - {"year"}, object),
            na_values=["."],
            keep_default_na=False,
            low_memory=False,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise JaxmortError(f"{name} is damaged: {str(error).strip()}") from None
    if frame.empty:
        raise JaxmortError(f"{name} has a header but no rows of data.")
    last = frame[heading.columns[-1]]
    short = last.eq("") if not pd.api.types.is_numeric_dtype(last) else None
    if not isinstance(frame.index, pd.RangeIndex) or (short is not None and short.any()):
        row = frame.iloc[0 if short is None else int(short.argmax())]
        raise JaxmortError(
            f"{name}: the row for {row['year']}, age {row['age']} does not have one value for "
            "each column. The file may be cut short."
        )
    return frame


def _kind(heading: Preamble, source: Source, quantity: str | None) -> tuple[str, str]:
    """Return what the file holds, and for which country. The title wins over the file name."""
    title = heading.title.split("Last modified")[0]
    any_kind = "|".join(_KINDS.values())
    parts = re.match(rf"(?:(.*?),\s*)?((?:{any_kind}).*)", title, re.IGNORECASE | re.DOTALL)
    country = (parts[1] or "").strip() if parts else ""
    clues = [
        "life table" if "qx" in heading.columns else "",
        "lexis" if "cohort" in heading.columns else "",
        parts[2] if parts else "",
        quantity or "",
        source.path.name,
    ]
    for clue in clues:
        for kind, pattern in _KINDS.items():
            if re.search(pattern, clue, re.IGNORECASE):
                if kind in _NOT_INPUT:
                    raise JaxmortError(
                        f"{source.name} holds {_NOT_INPUT[kind]}. "
                        "Read HMD's Deaths_1x1.txt with Exposures_1x1.txt."
                    )
                return kind, country
    raise JaxmortError(
        f"{source.name} has no title, and its name does not say what it holds. Pass it as "
        f"{option('deaths', 'FILE')} or {option('exposures', 'FILE')}."
    )


def _code(path: PurePath) -> str:
    """Return the population's code, from `SWE.Deaths_1x1.txt` or `SWE/STATS/Deaths_1x1.txt`."""
    kind = _FILE_NAME.search(path.name)
    prefix = path.name[: kind.start()] if kind else path.stem
    if kind and re.fullmatch(r"\w+", prefix):
        return prefix
    codes = [code for code in _CODE.findall(prefix) if not re.search("DEATHS|EXPOS", code)]
    if codes:
        return codes[0]
    if path.parent.name.upper() == "STATS":
        return path.parent.parent.name
    return path.parent.name if _CODE.fullmatch(path.parent.name) else ""
