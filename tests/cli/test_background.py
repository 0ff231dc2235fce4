"""A command reads its files in a thread while it imports JAX, which only a new process does."""

import signal
import subprocess
import sys
import threading
import warnings

import pandas as pd
import pytest

from jaxmort.cli.background import side_by_side
from jaxmort.errors import JaxmortError, JaxmortWarning, warn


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


def test_threads_that_restore_each_others_filters_lose_no_warning():
    reader_inside, importer_inside, reader_left = (threading.Event() for _ in range(3))

    def read():
        with warnings.catch_warnings(action="ignore"):
            reader_inside.set()
            assert importer_inside.wait(60)
            warn("from the reader")
        reader_left.set()
        return "data"

    def load():
        assert reader_inside.wait(60)
        with warnings.catch_warnings():
            warn("from the importer")
            importer_inside.set()
            assert reader_left.wait(60)
        return "models"

    with warnings.catch_warnings(record=True, action="always") as shown:
        before = list(warnings.filters)
        assert side_by_side(load, read) == ("models", "data")
        assert warnings.filters == before
    assert [str(each.message) for each in shown] == ["from the importer", "from the reader"]


def test_a_warning_before_an_error_is_shown():
    def read():
        warn("a doubt")
        raise JaxmortError("a mistake")

    with (
        pytest.warns(JaxmortWarning, match="a doubt"),
        pytest.raises(JaxmortError, match="mistake"),
    ):
        side_by_side(lambda: None, read)


@pytest.mark.parametrize(("presses", "ends"), [(1, ["imported"]), (2, [])])
def test_ctrl_c_lets_an_import_end_unless_it_is_pressed_twice(presses, ends):
    released = threading.Event()

    def load():
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        finished.append("imported")

    finished = []
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            side_by_side(load, lambda: finished.append(released.wait(20)))
        assert finished == ends
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        released.set()
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(sys.platform == "win32", reason="It needs to send SIGINT.")
def test_ctrl_c_does_not_wait_for_the_reading(tmp_path):
    script = """
import signal, threading
from jaxmort.cli import inputs, main

# A job in a shell's background starts with SIGINT ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)

def endless(given):
    print("reading", flush=True)
    threading.Event().wait()

inputs.load_data = endless
main.run()
"""
    (tmp_path / "data.csv").touch()
    words = [sys.executable, "-c", script, "fit", "data.csv", "--model", "gompertz", "--out", "o"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "reading\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
