"""A flag takes effect or is refused."""

from pathlib import Path

import pytest

from tests.helpers import hmd_text

LAW = "dk.csv --model gompertz --ages 40-90 --years 2005- --sex male --out o"
VALUE = "dk.csv --age 65 --interest 0.02 --year 2012 --out o"
SPLIT = "decompose dk.csv --from 2005 --to 2012 --out o"
OF_FORECASTS = [
    "--paths 10",
    "--refits 2",
    "--jump-off observed",
    "--time-series arima",
    "--innovations resampled",
    "--no-parameter-uncertainty",
    "--shock-years auto",
    "--fade 0.1",
    "--correlate-sexes",
]


@pytest.mark.parametrize(
    ("command", "flag", "advice"),
    [
        (f"fit {LAW}", "--bootstrap-method residual", "--bootstrap"),
        (f"fit {LAW}", "--posterior-method nuts", "--posterior"),
        (f"fit {LAW}", "--level 0.9", "--bootstrap or --posterior"),
        (f"fit {LAW}", "--seed 1", "--bootstrap or --posterior"),
        (f"forecast {LAW} --to 2015", "--posterior-method nuts", "--posterior"),
        (f"forecast {LAW} --to 2015", "--extension model", "--extend-to"),
        (f"forecast {LAW} --to 2015 --shock-years none", "--fade 0.1", "--shock-years"),
        *((f"annuity {VALUE}", flag, "--to") for flag in OF_FORECASTS),
        (f"annuity {VALUE}", "--level 0.9", "--to, --bootstrap or --posterior"),
        (f"annuity {VALUE}", "--lives last", "--second-age"),
        (f"annuity {VALUE}", "--second-sex male", "--second-age"),
        (f"insurance {VALUE} --bootstrap 4", "--paths 10", "--to"),
        (f"insurance {VALUE}", "--on-survival 1", "--term"),
        (SPLIT, "--by-parameter", "--model"),
        (f"{SPLIT} --model gompertz --by-age", "--by-parameter", "Choose one"),
        (f"{SPLIT} --between DNK:male --between DNK:female", "--by-parameter", "Choose one"),
        (SPLIT, "--level 0.9", "--bootstrap"),
        ("lifetable dk.csv", "--overwrite", "--out"),
        ("inspect dk.csv", "--sheets Deaths", "workbooks"),
        ("inspect dk.csv", "--resolution 5x1", "HMD"),
        ("inspect dk.csv", "--rate-per 1000", "rates"),
        ("inspect dk.csv", "--label-sex male", "name no sex"),
    ],
)
def test_a_flag_without_effect_is_refused(run, command, flag, advice):
    done = run(f"{command} {flag}")
    assert done.status == 2
    assert flag.split()[0] in done.err
    assert advice in done.err
    assert not Path("o").exists()


def test_flags_for_tables_are_refused_for_hmd_files(run, denmark):
    for quantity in ("deaths", "exposures"):
        Path(f"{quantity}.txt").write_text(hmd_text(denmark.select(years=2012).series, quantity))
    for flag in ("--column age=x", "--group-by region", "--sum-over cause"):
        assert f"({flag.split()[0]}) has no" in run(f"inspect deaths.txt exposures.txt {flag}").err


def test_a_default_is_never_refused(run):
    defaults = "--level 0.8 --seed 0 --posterior-method laplace --fade 0.5 --lives joint --refits 0"
    assert run(f"annuity {VALUE} {defaults} --parameter-uncertainty").status == 0


def test_printed_life_tables_show_what_was_asked_for(run):
    assert "temporary_life" in run("lifetable dk.csv --sex male --years 2012 --until 65").out
    assert "lower" in run("lifetable dk.csv --sex male --years 2011- --ages 90- --level 0.9").out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"annuity {VALUE} --age 0-9000", "--age takes ages"),
        (f"annuity {VALUE} --year 99999999999999999999", "--year takes"),
        (f"annuity {VALUE} --to 0", "to must be"),
        (f"forecast {LAW} --to 2015 --window ²", "--window takes"),
        ("inspect dk.csv --exclude-years 3000-9000,3000-9000", "more than 10000"),
        (f"inspect dk.csv --years {'9' * 5000}", "--years takes"),
    ],
    ids=lambda value: value[:20],
)
def test_ranges_are_bounded(run, command, message):
    done = run(command)
    assert done.status == 2
    assert message in done.err
