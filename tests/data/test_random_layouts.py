"""Known data are written in random layouts, and read back.

With no options the result is right or refused. With the layout stated it is always right.
"""

import csv
import itertools
import os
import random
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest

import jaxmort as jm

# Set a larger number to search further.
SEEDS = int(os.environ.get("JAXMORT_RANDOM_LAYOUTS", 60))
# The last spelling of each is unknown to the reader, so it has to be stated.
NAMES = {
    "age": ["Age", "x", "Alter", "Age group", "", "Kor"],
    "year": ["Year", "Period", "Jahr", "", "Ev"],
    "sex": ["Sex", "Gender", "", "Nem"],
    "quantity": ["Indicator", "Measure", "", "Mutato"],
    "deaths": ["Deaths", "Number of deaths", "Gestorbene", "Halalozas"],
    "exposure": ["Exposure", "Person-years", "Kitettseg"],
    "rate": ["mx", "Death rate", "m(x)", "Arany"],
}
SEXES = [("Females", "Males"), ("women", "men"), ("F", "M"), ("weiblich", "männlich"), ("No", "Fi")]
AGES = [
    ("{}", "{}+"),
    ("{} years", "{} years and over"),
    ("Y{}", "Y_GE{}"),
    ("{} ans", "{} et plus"),
]
TITLES = [
    ["Table 4"],
    ["Mortality by age, sex and year"],
    ["Deaths", " exposure", " age", " year"],
    ["Last update", "2021-07-05"],
    ["Unit", "Number"],
    ["Table number", 12],
    ["Males and females", " by age"],
    [],
]
NOTES = [["Source: the office"], ["1) Provisional"], ["Contact", "555 0100"], ["Age: at death"], []]


def known_data(draw):
    """Return a table of each quantity by sex, year and age. Its counts can pass for years."""
    first, count = draw.choice([(0, 12), (0, 40), (40, 25), (60, 30), (80, 6)])
    axes = {
        "sex": ["female", "male"],
        "year": list(range(start := draw.randrange(1950, 2015), start + draw.randint(1, 4))),
        "age": list(range(first, first + count)),
        "quantity": draw.choice([["deaths", "exposure"], ["rate"]]),
    }
    size, cells = draw.choice([2000, 20_000, 300_000]), {}
    for sex, year, age in itertools.product(*list(axes.values())[:3]):
        exposure = round(size * draw.uniform(0.97, 1.03))
        rate = round((0.001 + 3e-5 * np.exp(0.1 * age)) * draw.uniform(0.9, 1.1), 6)
        for name, value in (
            ("deaths", round(rate * exposure)),
            ("exposure", exposure),
            ("rate", rate),
        ):
            cells[sex, year, age, name] = value
    return axes, cells


def random_file(draw, folder):
    """Write known data, and return the file with the options that state its layout."""
    axes, cells = known_data(draw)
    names = {key: draw.choice(choices) for key, choices in NAMES.items()}
    sexes, ages = draw.choice(SEXES), draw.choice(AGES)
    spelled = {
        "sex": dict(zip(axes["sex"], sexes, strict=True)),
        "year": {year: year for year in axes["year"]},
        "age": {age: ages[age == axes["age"][-1]].format(age) for age in axes["age"]},
        "quantity": {name: names[name] for name in axes["quantity"]},
    }
    order = draw.sample(list(axes), 4)
    depth = draw.choice([0, 1, 1, 2, 2, 3])
    across, down = order[:depth], order[depth:]
    heads = list(itertools.product(*(axes[key] for key in across)))
    header = [[spelled[key][head[at]] for head in heads] for at, key in enumerate(across)]
    if depth > 1 and "age" not in across and draw.random() < 0.3:
        header = [[" ".join(map(str, column)) for column in zip(*header, strict=True)]]
    elif draw.random() < 0.6:
        header[:-1] = map(merged, header[:-1])
    header = [[""] * len(down) + row for row in header or [["Value"]]]
    header[draw.choice([0, -1])][: len(down)] = [names[key] for key in down]
    body = [
        [spelled[key][label] for key, label in zip(down, labels, strict=True)]
        + [
            cells[tuple(dict(zip(order, head + labels, strict=True))[key] for key in axes)]
            for head in heads
        ]
        for labels in itertools.product(*(axes[key] for key in down))
    ]
    for at in range(len(down) - 1) if draw.random() < 0.3 else ():
        for row, cell in zip(body, merged([row[at] for row in body]), strict=True):
            row[at] = cell
    labels = dict(zip(sexes, axes["sex"], strict=True)) if sexes == SEXES[-1] else {}
    labels |= {names[name]: name for name in axes["quantity"] if names[name] == NAMES[name][-1]}
    shift = with_extra_columns(draw, header, body, labels)
    titles = draw.sample(TITLES, draw.randrange(4))
    path = written(draw, [*titles, *header, *body, *draw.sample(NOTES, draw.randrange(3))], folder)
    top = len(titles) + len(header)
    stated = {
        "header": (len(titles) + 1, top),
        "rows": (top + 1, top + len(body)),
        "columns": {
            key: f"column {at + 1 + shift}" for at, key in enumerate(down) if key != "quantity"
        },
        "labels": labels,
    }
    return SimpleNamespace(path=path, stated=stated, axes=axes, cells=cells)


def merged(cells):
    return [cell if cell != before else "" for before, cell in itertools.pairwise([None, *cells])]


def with_extra_columns(draw, header, body, labels):
    """Add row numbers, remarks and other numbers. Return how many now come before the labels."""
    extras = {
        "Index": lambda at: at + 1,
        "Remarks": lambda at: draw.choice(["", "revised"]),
        "Weight": lambda at: draw.choice([draw.randrange(100), draw.randrange(1950, 2020)]),
        "Share": lambda at: round(draw.random(), 3),
    }
    before = 0
    for name in draw.sample(list(extras), draw.choice([0, 0, 1, 2])):
        place = 0 if name == "Index" or draw.random() < 0.3 else len(body[0])
        before += not place
        for row in header:
            row.insert(place, name if row is header[-1] else "")
        for at, row in enumerate(body):
            row.insert(place, extras[name](at))
        labels |= {name: None} if draw.random() < 0.5 else {}
    return before


def written(draw, rows, folder):
    delimiter = draw.choice([",", ",", ";", "\t", None])
    if delimiter is None:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"
    if delimiter == ";":
        rows = [
            [str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows
        ]
    if draw.random() < 0.5:
        width = max(map(len, rows))
        rows = [row + [""] * (width - len(row)) for row in rows]
    with (folder / "table.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return folder / "table.csv"


def assert_right(data, case):
    # Labels of sex that are neither known nor stated can only name populations.
    meant = dict(zip(SEXES[-1], case.axes["sex"], strict=True))
    sexes = [meant.get(series.population, series.sex) for series in data.series]
    assert sorted(sexes) == case.axes["sex"]
    for sex, series in zip(sexes, data.series, strict=True):
        assert series.years.tolist() == case.axes["year"]
        assert (series.ages.starts.tolist(), series.ages.open) == (case.axes["age"], True)
        found = {"deaths": series.deaths, "exposure": series.exposures}
        found["rate"] = series.deaths / series.exposures
        assert series.counted == ("deaths" in case.axes["quantity"])
        for name in case.axes["quantity"]:
            expected = [
                [case.cells[sex, year, age, name] for year in case.axes["year"]]
                for age in case.axes["age"]
            ]
            np.testing.assert_allclose(found[name], expected, rtol=1e-12)


def is_read_without_options(case):
    try:
        data = jm.read(case.path)
    except jm.JaxmortError:
        return False
    assert_right(data, case)
    return True


@pytest.mark.parametrize("seed", [288, 638, 670, 1018, 1416, 1782, 1851, 2394])
def test_layouts_that_are_easily_misread(seed, tmp_path):
    case = random_file(random.Random(seed), tmp_path)
    is_read_without_options(case)
    assert_right(jm.read(case.path, **case.stated), case)


@pytest.mark.parametrize("first", range(0, SEEDS, 20))
def test_right_or_refused_and_right_when_stated(first, tmp_path):
    read = 0
    for seed in range(first, first + 20):
        case = random_file(random.Random(seed), tmp_path)
        try:
            read += is_read_without_options(case)
            assert_right(jm.read(case.path, **case.stated), case)
        except Exception as error:
            error.add_note(f"seed {seed}, {case.stated}")
            raise
    # Refusing everything is no way to pass.
    assert read >= 5
