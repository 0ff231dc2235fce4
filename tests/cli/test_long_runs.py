import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli.job import Job
from jaxmort.inference.bootstrap import Refits
from tests.helpers import many_populations

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

JOB = "fit many.csv --model gompertz --bootstrap 400 --threads 1"


@pytest.fixture
def one_route(monkeypatch):
    """For the same last digits in every process."""
    monkeypatch.setenv("JAXMORT_COMPILE", "always")


def test_a_killed_run_resumes_to_the_same_files(run, adults, monkeypatch, one_route):
    many_populations(adults, 6).to_frame().to_csv("many.csv", index=False)
    process = subprocess.Popen([sys.executable, "-m", "jaxmort", *JOB.split(), "--out", "broken"])
    while process.poll() is None and not list(Path("broken").glob("*/*-2.piece")):
        time.sleep(0.005)
    process.kill()
    process.wait()
    assert not list(Path("broken").glob("*.csv"))
    next(Path("broken").glob("*/*-1.piece")).write_bytes(b"torn")
    assert "--resume" in run(f"{JOB} --out broken").err
    assert "other data or settings" in run(f"{JOB} --out broken --resume --seed 9").err

    redone, draws = [], Refits.draws
    monkeypatch.setattr(Refits, "draws", lambda *given: redone.append(1) or draws(*given))
    assert run(f"{JOB} --out broken --resume").status == 0
    assert 0 < len(redone) <= 10
    assert run(f"{JOB} --out whole").status == 0
    files = [
        {path.name: path.read_bytes() for path in Path(name).iterdir()}
        for name in ("broken", "whole")
    ]
    assert files[0] == files[1]
    assert run(f"{JOB} --out whole").status == 2


def test_workers_give_the_local_result(run, one_route):
    command = (
        "decompose dk.csv --model gompertz --ages 30-98 --start 1974 --end 2012 --bootstrap 20"
    )
    assert run(f"{command} --workers 1 --out a").status == run(f"{command} --out b").status == 0
    assert Path("a/decomposition.csv").read_bytes() == Path("b/decomposition.csv").read_bytes()


def test_names_stay_text(run, adults):
    names = ["<script>", "=1+1", "../x", r"$\frac$"]
    frame = adults.select(sex="male", years=(2000, 2004), exclude_years=[2001]).to_frame()
    pd.concat([frame.assign(population=name) for name in names]).to_csv("odd.csv", index=False)
    assert run("fit odd.csv --model gompertz --report --save --out deep/o").status == 0
    page = Path("deep/o/report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "Fits that failed, are weak or lie on a boundary: 4" in page
    assert "://" not in page
    assert pd.read_csv("deep/o/summary.csv")["population"].tolist() == [
        names[0],
        "'=1+1",
        *names[2:],
    ]
    assert [path.name for path in Path("deep").iterdir()] == ["o"]
    assert jm.load("deep/o/gompertz.jaxmort").data.populations == names
    assert run("fit odd.csv --model gompertz --format parquet --out p").status == 0
    assert pd.read_parquet("p/summary.parquet")["population"].tolist() == names


def test_pieces_that_another_policy_has_cut_are_not_reused(run, monkeypatch):
    command = "fit dk.csv --sex male --ages 60-90 --years 2005- --model gompertz --bootstrap 600"

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("jaxmort.cli.job.Job.finish", interrupt)
        assert run(f"{command} --out broken").status != 0
    assert list(Path("broken").glob("*/*.piece"))
    monkeypatch.setenv("JAXMORT_BATCHING", "accelerator")
    assert (
        run(f"{command} --out broken --resume").status == run(f"{command} --out whole").status == 0
    )
    pd.testing.assert_frame_equal(
        *(pd.read_csv(f"{out}/measures.csv") for out in ("broken", "whole"))
    )


def test_two_commands_cannot_share_a_folder(run, monkeypatch):
    command, second = "fit dk.csv --ages 60-90 --model gompertz --out o --overwrite", []
    finish = Job.finish

    def finish_after_another(job, *arguments, **options):
        words = [sys.executable, "-m", "jaxmort", *command.split()]
        second.append(subprocess.run(words, capture_output=True, text=True))
        finish(job, *arguments, **options)

    monkeypatch.setattr(Job, "finish", finish_after_another)
    assert run(command).status == 0
    assert second[0].returncode == 2 and "Another command" in second[0].stderr


def test_a_garbled_label_of_an_unfinished_run(run):
    Path("o/.jaxmort-unfinished").mkdir(parents=True)
    Path("o/.jaxmort-unfinished/job").write_bytes(b"\xff\xfe\x00")
    assert run("fit dk.csv --ages 60-90 --model gompertz --out o --resume").status == 0
