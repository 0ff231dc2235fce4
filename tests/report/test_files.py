import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.report.csv_file import write_csv
from jaxmort.report.folder import new_file, result_folder


def test_csv_reads_back_exactly(tmp_path):
    table = pd.DataFrame(
        {
            "name": ['a "b", c', "Åland", "x\ny"],
            "year": pd.array([1990, None, 2000], dtype="Int64"),
            "value": [1 / 3, np.nan, -2.2250738585072014e-308],
            "width": [1.0, np.inf, 0.1],
        }
    )
    write_csv(table, tmp_path / "t.csv")
    again = pd.read_csv(tmp_path / "t.csv", dtype={"year": "Int64"}, float_precision="round_trip")
    pd.testing.assert_frame_equal(again, table, check_exact=True)


def write(folder, names, overwrite=False):
    with result_folder(folder, overwrite) as scratch:
        for name in names:
            (scratch / name).write_text("new")


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(OSError, match="missing"):
        write(tmp_path / "a/b", ["first.csv", "missing/second.csv"])
    assert not list(tmp_path.iterdir())


def test_overwriting_replaces_earlier_results_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(jm.JaxmortError, match="--overwrite"):
        write(tmp_path, ["notes.txt"])
    write(tmp_path, ["old.csv"])
    with pytest.raises(jm.JaxmortError, match="--overwrite"):
        write(tmp_path, ["new.csv"])
    write(tmp_path, ["new.csv"], overwrite=True)
    assert sorted(path.name for path in tmp_path.glob("[!.]*")) == ["new.csv", "notes.txt"]
    assert (tmp_path / "notes.txt").read_text() == "mine"


def held(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def fail_moves(monkeypatch, fails, error, after_moving=False):
    """Raise `error` at each move or deletion whose number, from 0, satisfies `fails`."""
    count = itertools.count()

    def failing(real):
        def move(*paths, **options):
            failed = fails(next(count))
            if after_moving or not failed:
                real(*paths, **options)
            if failed:
                raise error

        return move

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, failing(getattr(Path, name)))


@pytest.mark.parametrize(
    ("error", "after_moving", "times"),
    [(OSError, False, 1), (KeyboardInterrupt, True, 1), (KeyboardInterrupt, False, 3)],
)
def test_a_failure_at_any_move_keeps_the_earlier_results(tmp_path, error, after_moving, times):
    write(tmp_path, ["a.csv", "b.csv", "stale.csv"])
    for path in tmp_path.glob("*.csv"):
        path.write_text(f"old {path.name}")
    before = held(tmp_path)
    for step in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            fail_moves(patch, range(step, step + times).__contains__, error, after_moving)
            try:
                write(tmp_path, ["a.csv", "b.csv", "c.csv"], overwrite=True)
                break
            except error:
                pass
        assert held(tmp_path) == before
    assert step > 3
    assert set(held(tmp_path)) == {".jaxmort-files", "a.csv", "b.csv", "c.csv"}


def test_results_that_cannot_be_put_back_are_not_deleted(tmp_path, monkeypatch):
    write(tmp_path, ["a.csv", "b.csv"])
    (tmp_path / "a.csv").write_text("old")
    fail_moves(monkeypatch, lambda step: step >= 2, OSError)
    with pytest.raises(OSError, match="Move the files in"):
        write(tmp_path, ["a.csv", "b.csv"], overwrite=True)
    assert [path.read_text() for path in tmp_path.rglob("a.csv")] == ["old"]


def test_a_folder_is_not_replaced_by_a_result(tmp_path):
    (tmp_path / "b.csv").mkdir()
    with pytest.raises(jm.JaxmortError, match="is a folder"):
        write(tmp_path, ["a.csv", "b.csv"], overwrite=True)
    assert list(held(tmp_path)) == ["b.csv"]


def test_results_are_not_made_in_a_private_folder(tmp_path):
    """On Windows they would keep its owner-only access."""
    (usual := tmp_path / "usual").mkdir()
    with result_folder(usual / "o", False) as folder, new_file(usual / "f", False) as file:
        file.touch()
        assert {path.stat().st_mode for path in usual.iterdir()} == {usual.stat().st_mode}
        assert usual in folder.parents
