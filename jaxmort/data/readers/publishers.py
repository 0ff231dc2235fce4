"""What only a publisher's documentation explains: its codes, flags and scales.

Each function rewrites a download in plain words, and leaves its layout to be detected as any other.
"""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.labels import text_of
from jaxmort.data.readers.numbers import parse_numbers
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import words_of
from jaxmort.errors import JaxmortError, listing, warn

_WHO_AGES = (0, 1, 2, 3, 4, *range(5, 100, 5))
_WHO_ALL_CAUSES = ("AAA", "A000", "B00", "B000", "C001", "1000", "CH00")
_WHO_SEXES = {"1": "male", "2": "female", "9": "unknown"}
_SCALES = {"units": 1, "tens": 10, "hundreds": 100, "thousands": 1e3, "millions": 1e6}
# A rewritten table under its names, and what it is known to hold.
Decoded = tuple[pd.DataFrame, str]


def decoded(sheet: Sheet) -> Sheet:
    """Return the sheet in plain words if a row near its top is a known publisher's header."""
    for number, names in sheet.top.items():
        if decode := _decoder(names, sheet.source):
            frame = sheet.between(number + 1, None).set_axis(names, axis=1).dropna(how="all")
            frame = frame.loc[:, [bool(name) for name in names]]
            if frame.empty or frame.columns.has_duplicates:
                break
            frame, note = decode(frame.astype(object), sheet)
            width = frame.shape[1]
            head = {
                at: [" ".join(filter(None, row)), *[""] * (width - 1)]
                for at, row in sheet.top.items()
                if at < number and decode is not _society_of_actuaries
            }
            head[number] = list(frame.columns)
            cells = frame.set_axis(range(width), axis=1).sort_index(kind="stable")
            return replace(sheet, cells=cells, head=head, note=note, widths={})
    return sheet


def _decoder(names: list[str], source: str) -> Callable[[pd.DataFrame, Sheet], Decoded] | None:
    plain = {words_of(name.split(":")[0]) for name in names}
    if "week" in plain and plain & {"year", "age", "sex"}:
        raise JaxmortError(f"{source} holds weekly data. jaxmort models whole years.")
    if {"triangle", "lexis"} & plain and plain & {"year", "age"}:
        raise JaxmortError(
            f"{source} holds deaths by Lexis triangle. Read deaths and exposures by year and age."
        )
    if re.fullmatch(r"\w+(?:,\w+)+\\time(?:_period)?", names[0], re.IGNORECASE):
        return _eurostat_bulk
    if {"time period", "obs value", "age", "geo", "sex"} <= plain and "TIME_PERIOD" in str(names):
        return _eurostat_sdmx
    if {"country", "year", "sex", "frmat"} <= plain and {"deaths26", "pop26"} & plain:
        return _who
    if {"ref date", "value"} <= plain:
        return _statistics_canada
    if {"measure name", "metric name", "val"} <= plain:
        return _global_burden_of_disease
    if {"measure", "metric", "val", "upper", "lower"} <= set(names):
        return _burden_without_codes
    return _society_of_actuaries if names[0].lower() == "row\\column" else None


def without_wonder_notes(text: str) -> tuple[str, str]:
    """Split a text into its table and the pages of notes that CDC WONDER puts after it."""
    table, *notes = re.split(r'\n"?---"?[\t,]*\n', text, maxsplit=1) if "---" in text else [text]
    return table, "".join(notes)


def _eurostat_bulk(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Split the first column into Eurostat's dimensions, and take the flags off the numbers."""
    first = frame.columns[0]
    names = first.split("\\")[0].split(",")
    labels = frame[first].astype(str).str.split(",", expand=True)
    if labels.shape[1] != len(names) or len({*names, *frame.columns}) < len(names) + frame.shape[1]:
        raise JaxmortError(f"{sheet.source}: not every row has the labels {listing(names)}.")
    wide = pd.concat([labels.set_axis(names, axis=1), frame.drop(columns=first)], axis=1)
    long = wide.melt(names, var_name="TIME_PERIOD", value_name="OBS_VALUE", ignore_index=False)
    long["OBS_VALUE"] = long["OBS_VALUE"].astype(str).str.replace(r" [a-z@C ]*$", "", regex=True)
    return _observed(long, sheet), ""


def _eurostat_sdmx(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Decode Eurostat's SDMX-CSV.

    Dimensions are named in lower case. Labels follow codes after a colon, or in a column.
    """
    frame = frame.rename(columns=lambda name: name.split(":")[0])
    dataset = frame.filter(["DATAFLOW", "STRUCTURE_ID"]).head(1).to_numpy().ravel()
    labels = [name for name in frame.columns if name in ("TIME_PERIOD", name.lower())]
    if "OBS_VALUE" not in frame or frame.columns.has_duplicates:
        raise JaxmortError(f"{sheet.source} is from Eurostat, but lacks one column OBS_VALUE.")
    codes = {name: frame[name].replace(r"^(\w+): ?.*", r"\1", regex=True) for name in labels}
    long = pd.DataFrame(codes | {"OBS_VALUE": frame["OBS_VALUE"]})
    return _observed(long, sheet), " ".join(map(str, dataset))


def _observed(frame: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Keep the places and years that have values.

    Eurostat lists every country for every year, whether or not it has a value.
    """
    (values,) = parse_numbers([frame["OBS_VALUE"].reset_index(drop=True)], sheet.source, ".", ",")
    return frame.assign(OBS_VALUE=values)[~np.isnan(values)]


def _statistics_canada(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Decode a table of Statistics Canada.

    Its estimates of people are for 1 July, and its deaths may run from July to June.
    """
    value = next(name for name in frame.columns if words_of(name) == "value")
    scale = frame.get("SCALAR_FACTOR", pd.Series("units", frame.index)).astype(str).str.strip()
    (numbers,) = parse_numbers([frame[value]], sheet.source, ".", ",")
    frame = frame.assign(**{value: numbers * scale.map(_SCALES).fillna(1)})
    if "GEO" in frame:
        frame["GEO"] = frame["GEO"].replace(", place of residence$", "", regex=True)
    codes = ["DGUID", "UOM_ID", "SCALAR_FACTOR", "SCALAR_ID", "VECTOR", "COORDINATE", "DECIMALS"]
    is_stock = "UOM" in frame and (frame["UOM"] == "Persons").any()
    is_stock &= not frame.iloc[:, 0].astype(str).str.contains("/").any()
    note = "mid-year population" if is_stock else " ".join(frame.columns)
    return frame.drop(columns=codes, errors="ignore"), note


def _global_burden_of_disease(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Decode a download of the Global Burden of Disease.

    Its rates are per 100,000, and each dimension has a column of codes.
    """
    frame = frame.rename(columns=lambda name: words_of(name).replace(" ", "_"))
    is_deaths = frame["measure_name"].map(words_of) == "deaths"
    if others := sorted(set(frame["measure_name"][~is_deaths].astype(str))):
        if not is_deaths.any():
            raise JaxmortError(f"{sheet.source} holds {listing(others)}, but no deaths.")
        warn(f"{sheet.source}: the rows of {listing(others)} are not used.")
    codes = [name for name in frame.columns if name.endswith("_id") or name == "measure_name"]
    frame = frame[is_deaths].drop(columns=codes)
    is_rate = frame["metric_name"].map(words_of) == "rate"
    return frame.assign(
        metric_name=frame["metric_name"].mask(is_rate, "Rate per 100,000")
    ), "deaths"


def _burden_without_codes(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Give the base of the rates in such a download that has names alone, if it is of deaths."""
    if set(frame["measure"].map(words_of)) != {"deaths"}:
        return frame, ""
    metric = frame["metric"].mask(frame["metric"].map(words_of) == "rate", "Rate per 100,000")
    return frame.drop(columns="measure").assign(metric=metric), "deaths"


def _society_of_actuaries(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Decode a table of the Society of Actuaries.

    The rows are ages and the columns durations. Only the table's name is a title.
    """
    about = {words_of(row[0]): row[1] for row in sheet.top.values() if len(row) > 1}
    if about.get("scaling factor", "0") != "0":
        raise JaxmortError(f"{sheet.source} has a scaling factor. Apply it, and set it to 0.")
    durations = [f"duration {name}" for name in frame.columns[1:]]
    names = ["age", *(["value"] if len(durations) == 1 else durations)]
    return frame.set_axis(names, axis=1), re.sub(r"(?i)rates?", "", about.get("table name", ""))


def _who(frame: pd.DataFrame, sheet: Sheet) -> Decoded:
    """Decode the WHO Mortality Database, where a blank age group is counted in the one before."""
    frame = frame.rename(columns=str.capitalize)
    stem = "Deaths" if "Deaths26" in frame else "Pop"
    counts = [f"{stem}{number}" for number in range(2, 27)]
    if not set(counts) <= set(frame.columns):
        raise JaxmortError(f"{sheet.source} is from the WHO, but lacks some of its age groups.")
    causes = frame.get("Cause", pd.Series("", frame.index)).map(words_of).str.upper()
    if (whole := causes.isin(_WHO_ALL_CAUSES)).any():
        years = frame["Country"].astype(str) + " in " + frame["Year"].astype(str)
        if lost := sorted(set(years) - set(years[whole])):
            warn(f"{sheet.source}: left out, with no row for all causes: {listing(lost)}.")
        frame = frame[whole].drop(columns="Cause")
    places = frame.filter(["Country", "Admin1", "Subdiv"]).map(text_of).to_numpy()
    labels = frame.filter(["Year", "Cause"]).assign(
        Sex=frame["Sex"].map(lambda code: _WHO_SEXES.get(text_of(code).removesuffix(".0"), code)),
        Country=[" ".join(filter(None, row)) for row in places],
    )
    values = np.column_stack(
        parse_numbers([frame[name] for name in counts], sheet.source, ".", ",")
    )
    # Each year of a country has its own age groups, and some have none.
    formats, chosen = np.unique(~np.isnan(values[:, :-1]), axis=0, return_inverse=True)
    parts, ageless = [], []
    for number, starts in enumerate(map(np.flatnonzero, formats)):
        rows = labels[chosen.ravel() == number]
        if len(starts) < 2:
            ageless += (rows["Country"] + " in " + rows["Year"].map(text_of)).tolist()
            continue
        edges = [_WHO_AGES[at] for at in starts]
        ages = [f"{first}-{end - 1}" for first, end in itertools.pairwise(edges)]
        wide = pd.DataFrame(
            values[chosen.ravel() == number][:, [*starts, -1]],
            rows.index,
            [*ages, f"{edges[-1]}+", "unknown"],
        )
        wide = pd.concat([rows, wide], axis=1)
        parts.append(wide.melt(list(rows.columns), var_name="age", ignore_index=False))
    if not parts:
        raise JaxmortError(f"{sheet.source} is from the WHO, but has no rows by sex and age.")
    if ageless:
        warn(f"{sheet.source}: left out, with no ages: {listing(dict.fromkeys(ageless))}.")
    return pd.concat(parts), "deaths" if stem == "Deaths" else "mid-year population"
