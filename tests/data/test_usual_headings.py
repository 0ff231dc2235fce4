"""Headings and labels that are common in practice, and the advice on those that are not known."""

import numpy as np
import pytest

import jaxmort as jm
from tests.data.advice import advice_in, refusal
from tests.data.gompertz_files import AGES, PEOPLE, RATES, levels, rows, warnings_on_reading
from tests.helpers import warnings_of

COUNTS = rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE}")
BY_SEX = rows(lambda x, m, d: f"{x},{2 * d:.2f},{PEOPLE + x},{d:.2f},{PEOPLE - x}")
BOTH = {"table male": 2, "table female": 1}


@pytest.mark.parametrize(
    ("header", "table"),
    [
        ("Age last birthday,Actual deaths,Central exposed to risk", COUNTS),
        ("Idade,Taxa de mortalidade", rows(lambda x, m, d: f"{x},{m}")),
        (
            "Età,Probabilità di morte (per mille),Speranza di vita",
            rows(lambda x, m, d: f"{x},{1e3 * m / (1 + m / 2)},{95.5 - x}"),
        ),
        ("Age,qx,e0x", rows(lambda x, m, d: f"{x},{m / (1 + m / 2)},{95.5 - x}")),
    ],
    ids=["actuarial", "portuguese", "italian", "ring"],
)
def test_usual_headings_need_no_option(write, header, table):
    data, warnings = warnings_of(lambda: jm.read(write(header, table)))
    assert (levels(data), warnings) == ({"table total": 1}, [])


@pytest.mark.parametrize("base", [100, 1000, 10_000, 100_000, 1_000_000])
def test_a_table_may_close_with_a_probability_of_its_whole_base(write, base):
    table = rows(lambda x, m, d: f"{x},{base * m / (1 + m / 2)}")
    (series,) = jm.read(write(f"Âge,Quotient de mortalité pour {base}", table, f"90,{base}")).series
    np.testing.assert_allclose((series.deaths / series.exposures)[: len(RATES), 0], RATES)


def test_the_first_and_the_last_age_by_other_names(write):
    lines = "Birth,40,10000", "[1,5),8,40000", "[5,60),900,500000", "[60,Inf),9000,200000"
    quoted = ['"{}",{},{}'.format(*line.rsplit(",", 2)) for line in lines]
    path = write("age,deaths,exposure", *quoted)
    assert "Replace None with its age in labels={'Birth': None}" in refusal(path)
    (series,) = jm.read(path, labels={"Birth": 0}).series
    assert (series.ages.starts.tolist(), series.ages.open) == ([0, 1, 5, 60], True)


def test_birth_may_head_a_column_of_years(write):
    lines = [
        ",".join(map(str, line)) for line in (["Birth", *AGES], [1880, *RATES], [1881, *RATES])
    ]
    (series,) = jm.read(rates=write(*lines)).series
    assert (series.years.tolist(), series.ages.starts.tolist()) == ([1880, 1881], AGES.tolist())


def test_exposures_by_sex_under_a_known_and_an_unknown_word(write):
    assert levels(jm.read(write("age,deaths_m,pyears_m,deaths_f,pyears_f", BY_SEX))) == BOTH
    path = write("age,deaths_m,etr_m,deaths_f,etr_f", BY_SEX)
    assert levels(jm.read(path, **advice_in(refusal(path), "labels"))) == BOTH


def test_expected_deaths_are_not_offered_as_the_deaths(write):
    table = rows(lambda x, m, d: f"{x},{d:.2f},{1.2 * d:.2f},{PEOPLE + x}")
    path = write("age,Actual deaths,Expected deaths,Lives", table)
    advice = advice_in(refusal(path), "columns")
    data, _ = warnings_of(lambda: jm.read(path, **advice))
    assert levels(data) == {"table total": 1}


@pytest.mark.parametrize("name", ["Nx", "Px"])
def test_people_under_a_symbol_are_named_beside_deaths_and_rates(write, name):
    path = write(f"age,Dx,{name},mx", rows(lambda x, m, d: f"{x},{d:.2f},{PEOPLE + x},{m}"))
    advice = advice_in(warnings_on_reading(path)[0], "columns")
    data, warnings = warnings_of(lambda: jm.read(path, **advice))
    assert (data.series[0].exposures[0, 0], warnings) == (PEOPLE + 40, [])


def test_expected_deaths_are_not_offered_as_the_exposure(write):
    path = write("age,deaths,Expected deaths", rows(lambda x, m, d: f"{x},{d:.2f},{1.2 * d:.2f}"))
    message = refusal(path)
    assert "'exposure': 'Expected deaths'" not in message
    assert advice_in(message, "labels") == {"labels": {"Expected deaths": None}}
