"""Only a process that has not imported JAX reads its files in another, so each test starts one."""

import subprocess
import sys

import pandas as pd
import pytest


def command(arguments):
    words = [sys.executable, "-m", "jaxmort", *arguments.split()]
    return subprocess.run(words, capture_output=True, text=True)


def test_data_and_warnings_arrive(run):
    fit = "--model gompertz --ages 40-90 --years 2010- --sex male"
    rows = pd.read_csv("dk.csv")
    rows.assign(deaths=rows["deaths"].astype(str).mask(rows["age"] == 9, "-")).to_csv(
        "dashes.csv", index=False
    )
    done = command(f"fit dashes.csv {fit} --out new")
    assert done.returncode == run(f"fit dk.csv {fit} --out here").status == 0
    assert done.stderr.count("are read as zero") == 1
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{out}/summary.csv") for out in ("new", "here")))


def test_bad_input_is_one_message(run):
    done = command("fit dk.csv --model gompertz --population DKN --out o")
    assert done.returncode == 2
    (message,) = done.stderr.splitlines()
    assert "Did you mean 'DNK'" in message


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere the command does the work itself.")
def test_work_that_is_killed_is_an_error():
    script = """
import os, signal
from jaxmort.cli.background import in_background
with in_background(lambda: os.kill(os.getpid(), signal.SIGKILL)) as result:
    result()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "JaxmortError: Reading was stopped" in done.stderr
