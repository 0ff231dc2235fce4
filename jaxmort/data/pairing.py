"""Pair panels of deaths and of people, perhaps from separate downloads, into series."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.data.alignment import aligned, as_exposure
from jaxmort.data.flaws import with_exposed_deaths
from jaxmort.data.life_table_columns import nominal_exposures
from jaxmort.data.panels import OLD_AGE, Grid, Panel
from jaxmort.data.plausibility import impossibility
from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError, listing, warn


class HeldTwiceError(JaxmortError):
    """Two sources hold the same data, which is no fault of either's layout."""


def pair_panels(panels: Iterable[Panel], from_files: bool = False) -> list[Series]:
    """Return a series for each population and sex.

    Impossible rates are refused if they come `from_files`, and are otherwise warned of.
    """
    groups: dict[tuple[str, str], dict[str, Panel]] = {}
    for panel in panels:
        found = groups.setdefault((panel.population, panel.sex), {})
        earlier = found.get(panel.quantity)
        found[panel.quantity] = panel if earlier is None else _joined(earlier, panel)
    if all(set(found) == {"deaths", "rate"} for found in groups.values()):
        groups = {key: _with_implied_exposure(found) for key, found in groups.items()}
    if all(set(found) == {"rate"} for found in groups.values()):
        return [
            _checked(_uncounted(found["rate"]), found["rate"].source, from_files)
            for found in groups.values()
        ]
    paired = {
        key: found
        for key, found in groups.items()
        if {"exposure", "population"} & set(found) and {"deaths", "rate"} & set(found)
    }
    unpaired = [next(iter(found.values())) for key, found in groups.items() if key not in paired]
    populations = {population for population, _ in paired}
    holdings = dict.fromkeys(
        f"{each.source} ({each.quantity} of {each.population} {each.sex})"
        for each in unpaired
        if each.sex != "total" or each.population not in populations
    )
    # A download often covers more places than its partner; a file with no partner is a mistake.
    sources = {panel.source for found in paired.values() for panel in found.values()}
    if {each.source for each in unpaired} - sources:
        raise JaxmortError(
            f"No matching file or column for {listing(holdings, 4) or unpaired[0].source}. Each "
            "population needs exposures, and either deaths or rates, under the same name and sex. "
            "Name the sex of a file that has none with sex= (--label-sex), and its population "
            "with population=."
        )
    if holdings:
        warn(f"Left out, with no match: {listing(holdings, 4)}.")
    series, places = zip(*(_series(each, from_files) for each in paired.values()), strict=True)
    return [
        _checked(each, where, from_files)
        for each, where in zip(_with_open_groups_noticed(series, places), places, strict=True)
    ]


def _joined(first: Panel, second: Panel) -> Panel:
    """Join two sources that hold different years of one series. Refuse a year held twice."""
    a, b = first.grid, second.grid
    if a.ages != b.ages or first.cohort != second.cohort or set(a.years) & set(b.years):
        raise HeldTwiceError(
            f"{first.source} and {second.source} both hold {first.quantity} for "
            f"{first.population} {first.sex}. Read one of them, or choose worksheets with sheets= "
            "(--sheets)."
        )
    if first.is_initial != second.is_initial:
        raise JaxmortError(
            f"Of {first.source} and {second.source}, one has initial exposures and the other "
            "central ones. Take half the deaths off the initial ones, and call them central."
        )
    years = np.array(a.years + b.years)
    order = np.argsort(years)
    # Rolling periods, such as 2016-2018 and 2017-2019, overlap.
    step = min(a.step, b.step, int(np.diff(years[order]).min()))
    values = np.hstack([first.values, second.values * (second.unit / first.unit)])
    return replace(
        first, grid=Grid(a.ages, tuple(years[order].tolist()), step), values=values[:, order]
    )


def _with_implied_exposure(found: dict[str, Panel]) -> dict[str, Panel]:
    """Divide the deaths by their rates to get the exposures, wherever someone died."""
    deaths, rates = found["deaths"], found["rate"]
    if deaths.grid != rates.grid:
        return found
    warn(
        f"{rates.source} has no exposures, so they are its deaths over its rates. Those of "
        "cells without deaths are interpolated between the ages around them."
    )
    exposures = deaths.values * deaths.unit / np.where(rates.values > 0, rates.values, np.nan)
    exposures[exposures == 0] = np.nan
    # Leaving out the cells in which nobody died would make the other rates too high.
    ages = deaths.grid.ages
    for own, is_empty in zip(exposures.T, (deaths.values == 0).T, strict=True):
        if (known := ~np.isnan(own)).any():
            density = np.log(own / ages.widths)[known]
            between = np.interp(ages.midpoints, ages.midpoints[known], density, right=np.nan)
            own[is_empty] = (np.exp(between) * ages.widths)[is_empty]
    return {"deaths": deaths, "exposure": replace(rates, quantity="exposure", values=exposures)}


def _uncounted(rates: Panel) -> Series:
    grid, values = rates.grid, rates.values * rates.unit
    exposures = nominal_exposures(values, grid.ages)
    labels = rates.population, rates.sex, grid.ages, np.array(grid.years)
    series = Series(*labels, values * exposures, exposures, grid.step, rates.cohort, counted=False)
    return series.validated(rates.source, rates.source)


def _series(found: dict[str, Panel], from_files: bool) -> tuple[Series, str]:
    """Return the series, and the names of its sources."""
    counts, people = (
        found.get("deaths") or found["rate"],
        found.get("exposure") or found["population"],
    )
    mismatch = f"{counts.source} and {people.source} do not match:"
    if counts.cohort != people.cohort:
        raise JaxmortError(f"{mismatch} one is by period and the other by cohort.")
    if counts.country and people.country and counts.country != people.country:
        raise JaxmortError(f"{mismatch} one is for {counts.country}, one for {people.country}.")
    people = as_exposure(people, counts)
    finer = None
    if len(people.grid.ages) > len(counts.grid.ages):
        axes = people.grid.ages, np.array(people.grid.years)
        finer = Series(people.population, people.sex, *axes, np.nan * people.values, people.values)
    if counts.grid != people.grid:
        counts, people = aligned(counts, people, mismatch)
    grid, where = counts.grid, " and ".join(dict.fromkeys([counts.source, people.source]))

    def with_units(of_counts: float, of_people: float) -> Series:
        deaths, exposures = counts.values * of_counts, people.values * of_people
        # An initial exposure counts those who die for the whole year, and a central one for half.
        if counts.quantity == "rate":
            rates = deaths
            exposures = exposures / (1 + rates / 2) if people.is_initial else exposures
            # Where nobody was at risk the rate is undefined, and the deaths are zero.
            deaths = np.where(exposures == 0, 0, rates * exposures)
        elif people.is_initial:
            exposures = exposures - deaths / 2
        labels = counts.population, counts.sex, grid.ages, np.array(grid.years)
        return Series(*labels, deaths, exposures, grid.step, counts.cohort, finer=finer)

    if people.is_initial:
        warn(f"{people.source} has initial exposures, so half the deaths are taken off them.")
    series = with_units(counts.unit, people.unit)
    if (
        (counts.unit, people.unit) != (1, 1)
        and impossibility(series)
        and not impossibility(plain := with_units(1, 1))
    ):
        warn(f"{where}: its unit is ignored, since the rates are possible only without it.")
        series = plain
    series = with_exposed_deaths(series, where, from_files)
    return series.validated(counts.source, people.source), where


def _checked(series: Series, where: str, from_files: bool) -> Series:
    if fault := impossibility(series):
        if fault.certain and from_files:
            raise JaxmortError(f"{where}: {fault.message}")
        warn(f"{where}: {fault.message}")
    return series


def _with_open_groups_noticed(series: Sequence[Series], places: Sequence[str]) -> list[Series]:
    """Open the last age where it is an unlabelled open group.

    The series of one file that end at the same age are judged together, since a small population
    has too few people there to tell.
    """
    groups: dict[tuple[str, float], list[int]] = {}
    for index, (each, where) in enumerate(zip(series, places, strict=True)):
        ages = each.ages
        if not ages.open and ages.single_years and len(ages) > 1 and ages.last >= OLD_AGE:
            # A worksheet's name follows that of its file, in brackets.
            files = re.sub(r" \[[^][]*\](?= and |$)", "", where)
            groups.setdefault((files, ages.last), []).append(index)
    noticed = list(series)
    for (_, age), members in groups.items():
        if _ends_in_open_group([series[index] for index in members], age):
            warn(
                f"Age {age:g} has far more exposure than age {age - 1:g}, so it is taken as the "
                f"open group {age:g}+. Label it so to confirm that, or select the ages below it."
            )
            for index in members:
                noticed[index] = replace(series[index], ages=replace(series[index].ages, open=True))
    return noticed


def _ends_in_open_group(series: Sequence[Series], age: float) -> bool:
    """Say whether the last age has more people than the one before, as only an open group has."""
    before, last = np.sum(
        [each.exposures[-2:, each.observed[-2:].all(axis=0)].sum(axis=1) for each in series], axis=0
    )
    # A large birth cohort can outnumber the next one by half, but hardly once most of it has died.
    return bool(last > before * (1.1 if age >= 95 else 1.8))
