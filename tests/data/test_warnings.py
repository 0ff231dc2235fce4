"""Reading leaves the warning filters alone, and warns of options that it cannot use."""

import threading
import warnings

import pytest

import jaxmort as jm
from jaxmort.cli.main import main
from tests.helpers import assert_same_data, hmd_text, many_populations


@pytest.fixture
def folder(tmp_path, denmark):
    for quantity in ("deaths", "exposures"):
        text = hmd_text(denmark.select(years=2012).series, quantity)
        (tmp_path / f"RUR.{quantity.title()}_1x1.txt").write_text(text)
    return tmp_path


def test_no_other_thread_touches_the_filters(folder, monkeypatch):
    """Two threads inside `catch_warnings`, which pandas uses, restore each other's filters."""
    threads, enter = set(), warnings.catch_warnings.__enter__

    def noted(self):
        threads.add(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noted)
    jm.read(folder)
    with pytest.raises(SystemExit):
        main(["fit", str(folder), "--model", "gompertz", "--sex", "?", "--out", str(folder / "o")])
    assert threads == {threading.current_thread()}


@pytest.mark.filterwarnings("error")
def test_a_large_table_is_read_exactly_and_without_a_warning(tmp_path, denmark):
    data = many_populations(denmark, 5)
    data.to_frame().to_csv(tmp_path / "large.csv", index=False)
    assert_same_data(jm.read(tmp_path / "large.csv"), data)


def test_an_option_that_applies_to_no_file_is_warned_of(folder):
    with pytest.warns(jm.JaxmortWarning, match="sex= .* has no effect"):
        assert len(jm.read(folder, sex="male").series) == 2
