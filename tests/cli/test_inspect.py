"""`inspect` shows how a file is read, and the flags that it suggests work."""

from pathlib import Path

import pytest

from tests.data.advice import flags_in

TABLE = """Experience study
,,Males,,Females,
plan,age,deaths,exposure,deaths,exposure
A,Baby,5,500,3,500
A,1,6,400,4,400
A,>=2,7,300,5,300
B,1,1,40,1,40
Source: an insurer
"""
FLAGS = "--where plan=A --label Baby=0 --label '>=2=2+'"


@pytest.fixture(autouse=True)
def table(run):
    Path("study.csv").write_text(TABLE)


def summary(result):
    assert (result.status, result.err) == (0, "")
    return [line.split()[:7] for line in result.out.splitlines()[-2:]]


def test_the_layout_is_shown_with_the_flags_that_state_it(run):
    result = run(f"inspect study.csv {FLAGS}")
    for text in (">   3  plan", "the headings male, female", "--header 2-3", "--rows 4-7"):
        assert text in result.out
    assert summary(result) == [
        ["study", sex, "0-0", "1", "0-2+", "3", deaths]
        for sex, deaths in (("male", "18"), ("female", "12"))
    ]
    assert summary(run(f"inspect study.csv {FLAGS} {flags_in(result.out)}")) == summary(result)


def test_each_refusal_names_the_next_flag(run):
    flags = ""
    for name in ("labels", "sum_over"):
        result = run(f"inspect study.csv {flags}")
        assert result.status == 2
        assert "study.csv begins:" in result.err
        flags += " " + flags_in(result.err, name)
    assert [row[-1] for row in summary(run(f"inspect study.csv {flags}"))] == ["14", "10"]


def test_rows_for_one_file(run):
    result = run("inspect study.csv --rows study.csv=5-6")
    assert [row[-1] for row in summary(result)] == ["13", "9"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--label Bbay=0", "has no effect for 'Bbay'"),
        ("--header other.csv=1", "no table was read from 'other.csv'"),
        ("--header 2 --header 3", "given twice"),
        ("--header top", "takes a range"),
        ("--where plan", "takes NAME=VALUE"),
    ],
)
def test_a_flag_takes_effect_or_is_refused(run, flags, message):
    result = run(f"inspect study.csv {FLAGS} {flags}")
    assert result.status == 2
    assert message in result.err
