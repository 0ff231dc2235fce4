"""Layouts that a publisher's codes must explain, turned into plain long tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.data.readers.columns import find_column
from jaxmort.data.readers.numbers import parse_numbers
from jaxmort.data.readers.sheet import Sheet
from jaxmort.data.vocabulary import words_of
from jaxmort.errors import JaxmortError, listing

_WHO_AGES = (0, 1, 2, 3, 4, *range(5, 100, 5))
_WHO_ALL_CAUSES = ("AAA", "A000", "B00", "1000", "CH00", "UE1")
_SCALES = {"units": 1, "tens": 10, "hundreds": 100, "thousands": 1e3, "millions": 1e6}


def decoded(sheet: Sheet) -> Sheet:
    names = [words_of(name) for name in sheet.frame.columns]
    if "week" in names:
        raise JaxmortError(f"{sheet.source} holds weekly data. jaxmort models whole years.")
    if {"triangle", "lexis"} & set(names):
        raise JaxmortError(
            f"{sheet.source} holds deaths by Lexis triangle. Read deaths and exposures by year "
            "and age."
        )
    if len(set(names)) < len(names):
        return sheet
    if "\\" in str(sheet.frame.columns[0]):
        sheet = _eurostat_bulk(sheet)
    if "frmat" in names and {"deaths2", "pop2"} & set(names):
        return _who(sheet)
    if {"ref date", "value"} <= set(names):
        return _statistics_canada(sheet)
    if {"TIME_PERIOD", "OBS_VALUE", "age", "geo", "sex"} <= set(sheet.frame.columns):
        return _eurostat(sheet)
    return sheet


def _eurostat_bulk(sheet: Sheet) -> Sheet:
    """The dimensions share the first column, and flags follow the numbers."""
    first, frame = sheet.frame.columns[0], sheet.frame.dropna(how="all")
    names = first.split("\\")[0].split(",")
    labels = frame[first].astype(str).str.split(",", expand=True)
    if labels.shape[1] != len(names) or len({*names, *frame.columns}) < len(names) + frame.shape[1]:
        raise JaxmortError(f"{sheet.source}: not every row has the labels {listing(names)}.")
    wide = pd.concat([labels.set_axis(names, axis=1), frame.drop(columns=first)], axis=1)
    long = wide.melt(names, var_name="TIME_PERIOD", value_name="OBS_VALUE")
    long["OBS_VALUE"] = long["OBS_VALUE"].astype(str).str.replace(r" [a-z@C ]*$", "", regex=True)
    return replace(sheet, frame=long, delimiter=",")


def _eurostat(sheet: Sheet) -> Sheet:
    """Y_OPEN starts after the last single age that has a value, which differs among years."""
    frame = sheet.frame.astype(object)
    dataset = frame.filter(["DATAFLOW", "STRUCTURE_ID"]).head(1).to_numpy().ravel()
    title = " ".join([sheet.title, *map(str, dataset)])
    (values,) = parse_numbers([frame["OBS_VALUE"]], sheet.source, ".", ",")
    frame = frame.assign(OBS_VALUE=values)[~np.isnan(values)]
    if not (frame["age"] == "Y_OPEN").any():
        return replace(sheet, frame=frame, title=title)
    single = pd.to_numeric(frame["age"].astype(str).str.extract(r"^Y(\d+)$")[0])
    keys = [frame[name] for name in ("geo", "sex", "TIME_PERIOD")]
    start = single.groupby(keys).transform("max").groupby(frame["geo"]).transform("min") + 1
    oldest = ((frame["age"] == "Y_OPEN") | (single >= start)) & start.notna()
    frame.loc[oldest, "age"] = [f"{age:g}+" for age in start[oldest]]
    labels = [name for name in frame.columns if name in ("TIME_PERIOD", str(name).lower())]
    # Years with a total alone have no ages to show.
    frame = frame[single.groupby(keys).transform("count") > 0]
    summed = frame.groupby(labels, sort=False, dropna=False)["OBS_VALUE"].sum().reset_index()
    return replace(sheet, frame=summed, title=title)


def _statistics_canada(sheet: Sheet) -> Sheet:
    """Its estimates of people are for 1 July."""
    frame = sheet.frame.astype(object)
    value = find_column(frame, "value", sheet.source)
    scale = frame.get("SCALAR_FACTOR", pd.Series("units", frame.index)).astype(str).str.strip()
    numbers = parse_numbers([frame[value]], sheet.source, ".", ",")[0] * scale.map(_SCALES).fillna(
        1
    )
    frame = frame.assign(**{value: numbers})
    if "GEO" in frame:
        frame["GEO"] = frame["GEO"].replace(", place of residence$", "", regex=True)
    for name in {"Characteristics"} & set(frame.columns):
        counts = frame[name].astype(str).str.startswith("Number")
        frame = frame[counts] if counts.any() else frame
    people = "UOM" in frame and (frame["UOM"] == "Persons").any()
    title = "mid-year population" if people else " ".join(map(str, frame.columns))
    return replace(sheet, frame=frame, title=title)


def _who(sheet: Sheet) -> Sheet:
    """The WHO Mortality Database: a blank age group is counted in the one before."""
    frame = sheet.frame.dropna(how="all").astype(object)
    stem = "Deaths" if "Deaths2" in frame else "Pop"
    counts = [f"{stem}{number}" for number in range(2, 27)]
    country, year, sex, *_ = (
        find_column(frame, name, sheet.source) for name in ["Country", "Year", "Sex", *counts]
    )
    if "Cause" in frame and (whole := frame["Cause"].isin(_WHO_ALL_CAUSES)).any():
        frame = frame[whole]
    frame = frame.assign(**{sex: frame[sex].astype(str).map({"1": "male", "2": "female"})}).dropna(
        subset=sex
    )
    places = frame.filter([country, "Admin1", "SubDiv"]).map(
        lambda cell: "" if pd.isna(cell) else str(cell)
    )
    parts = []
    for place, rows in frame.groupby([" ".join(filter(None, row)) for row in places.to_numpy()]):
        values = np.column_stack(
            parse_numbers([rows[name] for name in counts], sheet.source, ".", ",")
        )
        starts = np.flatnonzero(~np.isnan(values[:, :-1]).any(axis=0))
        if len(starts) < 2:
            continue
        ages = [*(str(_WHO_AGES[at]) for at in starts[:-1]), f"{_WHO_AGES[starts[-1]]}+", "unknown"]
        sums = np.add.reduceat(np.nan_to_num(values), [*starts, len(_WHO_AGES)], axis=1)
        labels = rows.filter([year, sex, "Cause"]).assign(country=place)
        wide = pd.concat([labels, pd.DataFrame(sums, rows.index, ages)], axis=1)
        parts.append(wide.melt(list(labels.columns), var_name="age", value_name="value"))
    if not parts:
        raise JaxmortError(f"{sheet.source} is from the WHO, but has no rows by sex and age.")
    title = "deaths" if stem == "Deaths" else "mid-year population"
    return replace(sheet, frame=pd.concat(parts, ignore_index=True), title=title)
