"""No command replaces or deletes a file that it reads."""

import shutil
from pathlib import Path

import pytest

import jaxmort as jm
from tests.helpers import hmd_text

FIT = "--model gompertz --ages 40-90 --years 2010- --sex male"
VALUE = "--age 65 --interest 0 --year 2012"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def refused(run, monkeypatch):
    """Check that a command stops before it reads anything, and changes no file."""

    def check(line):
        before = contents()
        with monkeypatch.context() as patch:
            patch.setattr(jm.MortalityData, "select", lambda *_, **__: pytest.fail("Too late."))
            done = run(line)
        assert done.status == 2
        assert "is an input" in done.err
        assert contents() == before

    return check


def copied(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return Path(shutil.copy("dk.csv", name))


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("rates.csv", f"fit rates.csv {FIT}"),
        ("residuals.csv", f"fit residuals.csv {FIT} --table residuals"),
        ("rates.csv", f"fit {FIT} --rates rates.csv"),
        ("rates.csv", f"fit {FIT} --probabilities rates.csv"),
        ("status.csv", f"fit {FIT} --deaths status.csv --exposures dk.csv"),
        ("status.csv", f"fit {FIT} --deaths dk.csv --exposures status.csv"),
        ("rates.csv", "fit dk.csv --model topals --set topals:standard=rates.csv"),
        ("life_table.csv", f"forecast life_table.csv {FIT} --to 2020 --life-table period"),
        ("scores.csv", f"backtest scores.csv {FIT} --origins 2011"),
        ("annuity.csv", f"annuity annuity.csv {VALUE}"),
        ("insurance.csv", f"insurance insurance.csv {VALUE}"),
        ("summary.csv", "decompose summary.csv --from 2000 --to 2012"),
        ("life_table.csv", "lifetable life_table.csv"),
        ("data.csv", "ungroup data.csv"),
        (".jaxmort-unfinished/a/in.csv", f"fit .jaxmort-unfinished/a/in.csv {FIT}"),
    ],
)
@pytest.mark.parametrize("flag", ["--overwrite", ""])
def test_by_any_command(refused, name, command, flag):
    copied(name)
    refused(f"{command} --out . {flag}")


def test_under_any_other_name(refused):
    real = copied("o/rates.csv")
    Path("soft.csv").symlink_to(real)
    Path("hard.csv").hardlink_to(real)
    Path("door").symlink_to("o", target_is_directory=True)
    Path("p").mkdir()
    Path("p/rates.csv").symlink_to("../dk.csv")
    for source, out in (
        ("soft.csv", "o"),
        ("hard.csv", "o"),
        ("o", "o"),
        ("o/rates.csv", "door"),
        ("o/rates.csv", "absent/../o"),
        ("p/rates.csv", "p"),
    ):
        refused(f"fit {source} {FIT} --out {out} --overwrite")


def test_an_earlier_result_that_is_now_the_input(run, refused):
    assert run("lifetable dk.csv --years 2012 --out o").status == 0
    refused(f"annuity o/life_table.csv {VALUE} --out o --overwrite")


def test_a_name_that_is_known_only_at_the_end(run):
    original = copied("gompertz.jaxmort").read_bytes()
    assert "is an input" in run(f"fit gompertz.jaxmort {FIT} --save --out . --overwrite").err
    assert Path("gompertz.jaxmort").read_bytes() == original
    assert not Path("summary.csv").exists()


def test_results_may_lie_beside_the_inputs(run, denmark):
    Path("hmd").mkdir()
    for quantity in ("deaths", "exposures"):
        text = hmd_text(denmark.select(years=2012).series, quantity)
        Path(f"hmd/RUR.{quantity.title()}_1x1.txt").write_text(text)
    for line in ["lifetable hmd --out hmd", "lifetable dk.csv --out ."] * 2:
        assert run(f"{line} --overwrite").status == 0
