"""Tables whose numbers could pass for something else: q for m, men for women, cohorts for years.

Every file is written from one Gompertz law, and the men's rates are twice the women's.
"""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import jaxmort as jm
from jaxmort.data.flaws import warn_of_flaws
from tests.data.advice import advice_in, refusal
from tests.data.gompertz_files import PEOPLE, counts, levels, rows, warnings_on_reading
from tests.helpers import warnings_of

BOTH = {"table male": 2, "table female": 1}


def chance(rate):
    return f"{rate / (1 + rate / 2):.8f}"


CHANCES = "Age,Male,Female\n" + rows(lambda x, m, d: f"{x},{chance(2 * m)},{chance(m)}")
CENTRAL = "Age,Male,Female\n" + rows(lambda x, m, d: f"{x},{2 * m:.8f},{m:.8f}")


@pytest.mark.parametrize("office", ["", "Central Statistics Office"])
@pytest.mark.parametrize("title", ["Mortality rates (qx)", "Rates of mortality (qx)"])
def test_rates_that_a_title_calls_qx_are_probabilities(write, office, title):
    assert levels(jm.read(write(office, title, CHANCES))) == BOTH


def test_the_rates_of_another_table_make_no_probabilities_of_these(write):
    path = write("Death rates", "Mortality rates (qx) are in Table 2", CENTRAL)
    assert levels(jm.read(path)) == BOTH


@pytest.mark.parametrize(
    "lines",
    [
        ["Mortality rates", "Probability of dying within one year", CHANCES],
        ["Mortality rates", CHANCES, "Values are q(x)."],
        ["Valuation table: ultimate mortality rates", CHANCES],
    ],
    ids=["subtitle", "footnote", "actuarial"],
)
def test_rates_that_may_be_probabilities_are_refused_until_it_is_settled(write, lines):
    message = refusal(path := write(*lines))
    assert "probabilities='FILE'" in message
    data, warnings = warnings_of(lambda: jm.read(probabilities=path))
    assert (levels(data), warnings) == (BOTH, [])
    assert warnings_of(lambda: jm.read(rates=path))[1] == []


def test_a_worksheet_of_notes_may_say_that_rates_are_probabilities(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["The rate is the probability of dying within the year."])
    sheet = book.create_sheet("table")
    for line in ("Mortality rates", *CHANCES.splitlines()):
        sheet.append(line.split(","))
    book.save(path := tmp_path / "table.xlsx")
    assert "probabilities='FILE'" in refusal(path)
    assert levels(jm.read(probabilities=path)) == BOTH


@pytest.mark.parametrize(
    "title",
    [
        "Death rates",
        "Life table: central death rates; not qx",
        "Life table death rates m(x)",
        "Death rates of the census cohort born in Poland",
    ],
)
def test_central_rates_are_read_without_a_warning(write, title):
    data, warnings = warnings_of(lambda: jm.read(write(title, CENTRAL)))
    assert (levels(data), warnings) == (BOTH, [])


def test_a_row_of_units_does_not_change_the_functions_of_a_life_table(write):
    table = rows(lambda x, m, d: f"{x},{chance(2 * m)},{95.5 - x},{chance(m)},{99.5 - x}")
    path = write(",Males,,Females,", "Age,qx,ex,qx,ex", "years,rate,years,rate,years", table)
    assert levels(jm.read(path)) == BOTH


@pytest.mark.parametrize("heading", ['"Q(x,x+1)"', '"Q (X, N)"', "Death probability a"])
def test_other_headings_of_the_probability(write, heading):
    table = rows(lambda x, m, d: f"{x},{chance(2 * m)},{chance(m)}")
    path = write(",Sexe masculin,Sexe féminin", f"Age,{heading},{heading}", table)
    assert levels(jm.read(path)) == BOTH


def by_sex(heading, male, female):
    parts = [
        rows(lambda x, m, d, label=label: f"{label},{x},{d:.2f},{PEOPLE}", level)
        for label, level in ((male, 2), (female, 1))
    ]
    return f"{heading},age,deaths,exposure", *parts


def test_swapped_sexes_are_warned_of(write):
    # V and M are women and men in Dutch, but men and women in Spanish.
    (message,) = warnings_on_reading(path := write(*by_sex("sex", "V", "M")))
    assert "If the sexes are swapped" in message
    data, warnings = warnings_of(lambda: jm.read(path, labels={"V": "male", "M": "female"}))
    assert (levels(data), warnings) == (BOTH, [])


def test_the_sexes_in_headings_can_change_places(write):
    path = write(CHANCES.replace("Male,Female", "Female qx,Male qx"))
    assert "If the sexes are swapped" in warnings_on_reading(path)[0]
    assert levels(jm.read(path, labels={"Male": "female", "Female": "male"})) == BOTH


def test_chance_alone_does_not_make_the_sexes_seem_swapped():
    generator = np.random.default_rng(0)
    women, men = jm.sample().select(years=[2010]).series
    exposures = men.exposures / 500
    for _ in range(50):
        small = [
            replace(each, deaths=1.0 * generator.poisson(men.deaths / 500), exposures=exposures)
            for each in (women, men)
        ]
        warnings = warnings_of(lambda small=small: warn_of_flaws(small))[1]
        assert not any("swapped" in each for each in warnings)


def test_unknown_labels_of_the_sexes_are_offered_both_ways(write):
    message = refusal(path := write(*by_sex("Sex 1-females 2-males", 2, 1)))
    ways = re.split(r"(?<=\)) or ", message.splitlines()[0])
    one, other = (advice_in(way, "labels") for way in ways)
    assert levels(jm.read(path, **other)) == BOTH
    assert "If the sexes are swapped" in warnings_on_reading(path, **one)[0]


@pytest.mark.parametrize("line", ["Isle of Man", "Auskunft: Frau Huber", "Compiled by J. Mann"])
def test_a_name_is_not_a_sex(write, line):
    assert levels(jm.read(write(line, counts()))) == {"table total": 1}
    assert levels(jm.read(write("Deaths of men", line, counts()))) == {"table male": 1}


def test_words_that_may_be_names_are_sexes_where_a_sex_is_expected(write):
    assert levels(jm.read(write("Geschlecht: Frau", counts()))) == {"table female": 1}
    assert levels(jm.read(write(CHANCES.replace("Male,Female", "qx Mann,qx Frau")))) == BOTH


def test_a_cohort_in_a_title_is_refused_until_it_is_settled(write):
    message = refusal(path := write("Males born in 1918", counts()))
    assert "cohort=True" in message
    data, warnings = warnings_of(lambda: jm.read(path, cohort=True))
    assert (data.series[0].cohort, data.series[0].years.tolist(), warnings) == (True, [1918], [])


@pytest.mark.parametrize(
    ("title", "year"),
    [
        ("Males 2018 (2016-based projection)", 2018),
        ("Males 2018; based on the 2011 Census", 2018),
        ("Males based on 2019 data\nPeople from the 2011 Census", 0),
        ("Males 2016-2018", 2016),
        ("Males 1960-2018", 0),
    ],
)
def test_the_year_in_a_title(write, title, year):
    assert jm.read(write(title, counts())).series[0].years.tolist() == [year]


def test_a_thousand_before_qx_is_no_year(write):
    table = rows(lambda x, m, d: f"{x},{1e3 * float(chance(2 * m))},{1e3 * float(chance(m))}")
    data = jm.read(write("Table of 2017", "Age,Male 1000qx,Female 1000qx", table))
    assert (levels(data), data.series[0].years.tolist()) == (BOTH, [2017])


def by_indicator(*labels):
    """Write rows of m(x) and of e(x) under these two labels, for a period of three years."""
    table = rows(
        lambda x, m, d: f"2015/2017,{x},{labels[0]},{m}\n2015/2017,{x},{labels[1]},{99 - x}"
    )
    return "year,age,indicator,value", table


@pytest.mark.parametrize(
    "labels",
    [
        ("nMx - age-specific death rate", "ex - expectation of life at age x"),
        ("Death rate between age x and x+1 (mx)", "Years left at age x (ex)"),
    ],
)
def test_long_labels_of_an_indicator_stand_for_their_symbols(write, labels):
    path = write(*by_indicator(*labels))
    assert levels(jm.read(path)) == {"table total": 1}
    assert levels(jm.read(rates=path, where={"indicator": labels[0]})) == {"table total": 1}


def test_unknown_rows_beside_life_expectancies_are_asked_about(write):
    path = write(*by_indicator("Riesgo medio", "Esperanza de vida"))
    assert levels(jm.read(path, **advice_in(refusal(path), "labels"))) == {"table total": 1}


def test_a_blank_column_of_exposures_is_warned_of(write):
    path = write("age,deaths,exposure", rows(lambda x, m, d: f"{x},{d:.2f},"))
    assert "Is a column blank?" in warnings_on_reading(path)[0]


def test_logarithms_are_named(write):
    assert "logarithms" in refusal(write("age,mx", rows(lambda x, m, d: f"{x},{np.log(m)}")))


def test_the_burden_of_disease_with_names_alone(write):
    table = rows(
        lambda x, m, d: (
            f"Deaths,Peru,Male,{x},All causes,Number,2019,{d},{2 * d},{d / 2}\n"
            f"Deaths,Peru,Male,{x},All causes,Rate,2019,{1e5 * m},{2e5 * m},{5e4 * m}"
        )
    )
    data = jm.read(write("measure,location,sex,age,cause,metric,year,val,upper,lower", table))
    assert levels(data) == {"Peru male": 1}
    np.testing.assert_allclose(data.series[0].exposures, PEOPLE)


def table_with_counts(header):
    """The counts give twice the rates of the life table beside them."""
    lines = rows(lambda x, m, d: f"{x},{2e3 * x * m:.2f},{1000 * x},{chance(m)},{d:.2f},{90 - x}")
    return f"{header}\n{lines}"


@pytest.mark.parametrize("names", ["Dx,Px", "Dx,Ex", "Deaths,Population"])
def test_counts_beside_a_life_table_are_named_and_can_be_read(write, names):
    path = write(table_with_counts(f"age,{names},qx,dx,ex"))
    data, (*_, message) = warnings_of(lambda: jm.read(path))
    assert levels(data) == {"table total": 1}
    data, _ = warnings_of(lambda: jm.read(path, **advice_in(message, "columns")))
    assert levels(data) == {"table total": 2}
    assert warnings_on_reading(path, labels=dict.fromkeys(names.split(","))) == []
    assert message not in warnings_on_reading(path, columns={"probability": "qx"})


def test_commutation_columns_are_no_counts(write):
    assert warnings_on_reading(write(table_with_counts("age,Dx,Ex,qx,Nx,ex"))) == []


def test_commas_within_aligned_numbers_are_no_delimiter(write):
    header = "Age    Deaths   Exposure"
    path = write(header, rows(lambda x, m, d: f"{x:3}{10 * d:10,.0f}{10 * PEOPLE:11,}"))
    assert levels(jm.read(path)) == {"table total": 1}
    path = write(header, rows(lambda x, m, d: f"{x:3}{8 * d:10,.0f}{8 * PEOPLE:11,}"))
    assert "could have decimals or thousands" in refusal(path)
    assert levels(jm.read(path, decimal=".")) == {"table total": 1}


@pytest.mark.parametrize("form", ["{:3},{:10.2f},{:9}", "{:<4},{:<10.2f},{}", "{:5},{:.2f},{}"])
def test_commas_between_padded_numbers_are_the_delimiter(write, form):
    path = write("age,deaths,exposure", rows(lambda x, m, d: form.format(x, d, PEOPLE)))
    assert levels(jm.read(path)) == {"table total": 1}
