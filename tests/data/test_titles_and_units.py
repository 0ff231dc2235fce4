"""Titles, captions and units are followed, or the file is refused with advice that works.

Every file is written from one Gompertz law, whose rates are what reading must give back.
"""

import numpy as np
import openpyxl
import pytest

import jaxmort as jm
from tests.data.advice import advice_in, refusal
from tests.data.gompertz_files import AGES, PEOPLE, RATES, counts, levels, rows, warnings_on_reading


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Spain 2019", "Portugal 2019"),
        ("Spain 2018", "Portugal 2019"),
        ("Spain 2018\nDeaths and exposures by age", "Portugal 2019\nDeaths and exposures by age"),
        ("Spain 2018\nSource: the offices", "Portugal 2019\nSource: the offices"),
        ("Table 1. Mortality in Spain, 2018", "Table 2. Mortality in Portugal, 2019"),
    ],
)
def test_the_countries_in_the_titles_stay_apart(write, first, second):
    data = jm.read(write(first, counts(), "", second, counts(2)))
    assert levels(data) == {"Spain total": 1, "Portugal total": 2}


def test_titles_that_differ_only_in_year_and_status_are_one_population(write):
    data = jm.read(write("Spain 2018", counts(), "", "Spain 2019 provisional", counts()))
    assert [series.years.tolist() for series in data.series] == [[2018, 2019]]


def test_titles_that_differ_in_other_words_are_warned_of(write):
    path = write("Study of smokers 2018", counts(2), "", "Study of others 2019", counts())
    (message,) = warnings_on_reading(path)
    assert "'smokers', 'others'" in message
    assert levels(jm.read(path, **advice_in(message, "header"))) == {"table total": 1}


def test_a_pointer_to_another_table_gives_no_sex(write):
    data = jm.read(write("Females (for males see Table 2)", counts()))
    assert levels(data) == {"table female": 1}


def test_captions_below_their_tables_are_not_taken_for_titles(write):
    path = write(counts(2), "Table 1: males", "", counts(), "Table 2: females")
    assert levels(jm.read(path)) == {"table male": 2, "table female": 1}


def test_a_caption_that_could_belong_to_either_table_is_refused(write):
    path = write(counts(2), "Males", counts(), "Females")
    message = refusal(path)
    assert "above it or the one below" in message
    data = jm.read(path, **advice_in(message, "rows"), sex="male")
    assert levels(data) == {"table male": 2}


def test_a_sex_that_only_a_total_names_is_refused(write):
    path = write(counts(2), "Total males,1,1", counts().split("\n", 1)[1], "Total females,1,1")
    assert levels(jm.read(path, **advice_in(refusal(path), "rows", "sex"))) == {"table male": 2}


@pytest.mark.parametrize(
    "lines",
    [
        ["age,mx (per cent)", rows(lambda x, m, d: f"{x},{100 * m:.5f}")],
        ["Death rates (per cent)", "age,mx", rows(lambda x, m, d: f"{x},{100 * m:.5f}")],
        ["age,mx", rows(lambda x, m, d: f"{x},{100 * m:.5f}%")],
        ["Interest at 4 per cent", "age,mx", rows(lambda x, m, d: f"{x},{m:.7f}")],
        ["age,deaths per million", rows(lambda x, m, d: f"{x},{1e6 * m:.1f}")],
        ["age,deaths,Exposure (months)", rows(lambda x, m, d: f"{x},{d:.2f},{12 * PEOPLE}")],
        [
            "Exposure in person-months",
            "age,deaths,exposure",
            rows(lambda x, m, d: f"{x},{d:.2f},{12 * PEOPLE}"),
        ],
        ["age,Death rate per 1000 person-months", rows(lambda x, m, d: f"{x},{m / 0.012:.5f}")],
        ["age,deaths,Exposure (mean of twelve months)", counts().split("\n", 1)[1]],
        ["age,deaths,Exposure (days)", rows(lambda x, m, d: f"{x},{d:.2f},{365.25 * PEOPLE}")],
        ["age,deaths,Exposure ('000)", rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE / 1e3}")],
        ["age,deaths,Exposure (millions)", rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE / 1e6}")],
        [
            "Deaths in the 12 months to June",
            "age,deaths,exposure",
            rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE}"),
        ],
        [
            "age,deaths,Population 1 January,Population 31 December",
            rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE - 100 * x},{PEOPLE + 100 * x}"),
        ],
        [
            "Alter,Gestorbene,Mittlere Bevölkerung",
            rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE - x}"),
        ],
        ["age   deaths   exposure", rows(lambda x, m, d: f"{x}   {d:.2f}   120 000")],
    ],
    ids=lambda lines: lines[0],
)
def test_a_unit_is_applied(write, lines):
    assert levels(jm.read(write(*lines))) == {"table total": 1}


@pytest.mark.parametrize("base", [100, 1000, 10_000, 100_000])
def test_the_base_that_is_advised_is_the_right_one(write, base):
    path = write("age,mx", rows(lambda x, m, d: f"{x},{base * m:.5f}"))
    assert advice_in(refusal(path), "rate_per") == {"rate_per": base}


@pytest.mark.parametrize(
    "line",
    [
        "Exposure: recent months are provisional",
        "Population: average of the twelve months",
        "Exposure is calculated in days and converted to years",
        "Exposure (average over the months)",
        "Population in thousands is given in Table 2",
    ],
)
def test_an_innocent_word_in_a_title_is_no_unit(write, line):
    assert levels(jm.read(write(line, counts()))) == {"table total": 1}


def scaled(exposure):
    return "age,deaths,exposure\n" + rows(lambda x, m, d: f"{x},{d:.2f},{exposure * PEOPLE}")


@pytest.mark.parametrize(
    "lines",
    [
        ["Unit: person-months", scaled(12)],
        [scaled(12), "Exposure is in months."],
        [scaled(0.001), "Note: exposure in thousands"],
        ["Deaths and exposure (in thousands)", scaled(0.001)],
        ["Interest at four per cent", "age,mx", rows(lambda x, m, d: f"{x},{m:.7f}")],
        ["Crude death rate: 9.5 per 1,000", "age,mx", rows(lambda x, m, d: f"{x},{m:.7f}")],
    ],
    ids=lambda lines: min(lines, key=lambda line: line.startswith(("age", "40"))),
)
def test_a_unit_that_would_explain_inhuman_rates_is_asked_about(write, lines):
    message = refusal(path := write(*lines)).splitlines()[0]
    assert levels(jm.read(path, **advice_in(message))) == {"table total": 1}


def test_low_rates_can_be_kept_against_a_unit_in_a_note(write):
    path = write(counts(0.1), "Waiting times are in months")
    kept = advice_in(refusal(path).splitlines()[0].split("right as they are")[1])
    assert levels(jm.read(path, **kept)) == {"table total": 0.1}


def test_thousands_for_both_counts_are_asked_about(write):
    table = rows(lambda x, m, d: f"{x},{d / 1000:.5f},{PEOPLE / 1000}")
    path = write("Thousands", "age,deaths,exposure", table)
    assert "'Thousands' names a unit" in refusal(path)
    labels = {name: f"{name} (thousands)" for name in ("deaths", "exposure")}
    assert (jm.read(path, labels=labels).series[0].exposures == PEOPLE).all()


def test_commas_in_a_title_do_not_make_the_comma_a_delimiter(write):
    table = rows(lambda x, m, d: f"{x};{m:.7f}".replace(".", ","))
    data = jm.read(write("Portugal, Mulheres, 2010", "Idade;mx", table))
    assert levels(data) == {"table female": 1}


def test_a_line_of_revision_or_a_pointer_hides_no_year_or_sex(write):
    data = jm.read(write('"Finland 2010, see notes, females"', "Revised March 2012", counts()))
    assert (data.series[0].sex, data.series[0].years.tolist()) == ("female", [2010])


def test_captions_that_differ_only_in_the_country(write):
    path = write(counts(), "New Zealand, 2010", "", counts(2), "New Caledonia, 2010")
    assert levels(jm.read(path)) == {"New Zealand total": 1, "New Caledonia total": 2}


def test_worksheets_named_by_year_do_not_join_two_countries(tmp_path):
    book = openpyxl.Workbook()
    for year, country, level in ((2009, "Spain", 1), (2010, "Portugal", 2)):
        sheet = book.create_sheet(str(year))
        for line in (country, *counts(level).splitlines()):
            sheet.append(line.split(","))
    book.save(tmp_path / "table.xlsx")
    assert levels(jm.read(tmp_path / "table.xlsx")) == {"Spain total": 1, "Portugal total": 2}


def test_an_asterisk_after_a_number_is_named(write):
    path = write(counts().replace(f",{PEOPLE}\n", f",{PEOPLE}*\n", 3))
    assert "3 numbers in column 'exposure' have an asterisk" in warnings_on_reading(path)[0]
    assert levels(jm.read(path)) == {"table total": 1}


def test_initial_exposures_are_converted(write):
    path = write(counts().replace("exposure", "Initial exposed to risk"))
    columns = {"exposure": "Initial exposed to risk"}
    assert "half the deaths are taken off" in warnings_on_reading(path, columns=columns)[0]


def test_one_year_probabilities_at_specimen_ages_are_not_read_as_groups(write):
    specimens = rows(lambda x, m, d: f"{x},{-np.expm1(-m):.6f}", step=5)
    assert "is for one year of age" in refusal(write("age,1qx", specimens))
    unmarked = write("age,qx", specimens)
    assert "for one year" in refusal(unmarked)
    grouped = write("age,qx", rows(lambda x, m, d: f"{x},{-np.expm1(-6 * m):.6f}", step=5))
    assert not any("for one year" in each for each in warnings_on_reading(grouped))


def test_m_in_a_spanish_table_is_asked_about(write):
    path = write("sexo,edad,defunciones,exposure", rows(lambda x, m, d: f"M,{x},{d:.2f},{PEOPLE}"))
    assert levels(jm.read(path, **advice_in(refusal(path), "labels"))) == {"table female": 1}


def test_m_beside_h_is_for_women_even_when_the_men_are_left_out(write):
    parts = [rows(lambda x, m, d, sex=sex: f"{sex},{x},{d:.2f},{PEOPLE}") for sex in "HM"]
    path = write("sexo,edad,defunciones,exposure", *parts)
    assert levels(jm.read(path, where={"sexo": "M"})) == {"table female": 1}


def test_a_last_count_of_people_needs_no_deaths_beside_it(write):
    lines = [
        rows(lambda x, m, d: f"2018,{x},{d:.2f},{PEOPLE - 100 * x}"),
        rows(lambda x, m, d: f"2019,{x},,{PEOPLE + 100 * x}"),
    ]
    data = jm.read(write("year,age,deaths,Population on 1 January", *lines))
    assert levels(data) == {"table total": 1}


def test_a_column_is_numbered_as_in_the_spreadsheet(tmp_path):
    book = openpyxl.Workbook()
    for age, rate in zip(AGES.tolist(), RATES.tolist(), strict=True):
        book.active.append([None, age, None, rate * PEOPLE, PEOPLE])
    book.save(tmp_path / "table.xlsx")
    columns = {"age": "column 2", "deaths": "column 4", "exposure": "column 5"}
    data = jm.read(tmp_path / "table.xlsx", header=0, columns=columns)
    assert list(levels(data).values()) == [1]
