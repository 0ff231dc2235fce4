import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.report.csv_file import write_csv
from jaxmort.report.folder import result_folder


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
