import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import assert_same_data, hmd_text


@pytest.fixture(scope="module")
def small(denmark):
    return denmark.select(ages=(90, 99), years=(2000, 2002))


def write_pair(folder, small, **options):
    for quantity in ("deaths", "exposures"):
        text = hmd_text(small.series, quantity, **options)
        (folder / f"RUR.{quantity.title()}_1x1.txt").write_text(text)
    return sorted(folder.iterdir())


@pytest.mark.parametrize("wrapper", ["", "download/"])
@pytest.mark.parametrize(
    "layout", ["RUR/STATS/{K}_1x1.txt", "{k}/{K}_1x1/RUR.{K}_1x1.txt", "{k}/{K}_1x1/{K}_1x1.txt"]
)
def test_every_zip_layout(tmp_path, small, wrapper, layout):
    with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
        for kind in ("deaths", "exposures"):
            name = wrapper + layout.format(k=kind, K=kind.title())
            archive.writestr(
                name, hmd_text(small.series, kind, code=None if "RUR" in name else "RUR")
            )
            archive.writestr(name.replace("1x1", "5x5"), "a coarser file, which is not opened")
        archive.writestr(wrapper + "RUR/STATS/fltper_1x1.txt", "a life table, likewise")
    data = jm.read(tmp_path / "hmd.zip")
    assert data.populations == ["RUR"]
    assert_same_data(data, small)


@pytest.mark.parametrize("title", [True, False])
def test_files_with_and_without_title(tmp_path, small, title):
    data = jm.read(write_pair(tmp_path, small, title=title, country="Germany, East - part"))
    assert_same_data(data, small)
    assert data.series[0].ages.open


def test_a_file_that_does_not_say_what_it_is(tmp_path, small):
    for name, kind in (("a.txt", "deaths"), ("b.txt", "exposures")):
        (tmp_path / name).write_text(hmd_text(small.series, kind, title=False))
    with pytest.raises(jm.JaxmortError, match="--deaths"):
        jm.read(tmp_path / "a.txt", tmp_path / "b.txt")
    assert_same_data(jm.read(deaths=tmp_path / "a.txt", exposures=tmp_path / "b.txt"), small)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace("Ruritania", "Elbonia"), "one is for Elbonia"),
        (lambda text: text.replace("  200", "  190"), "do not match.*1900-1902"),
        (lambda text: text + text.splitlines()[-1], "duplicate rows for year 2002, age 99"),
        (lambda text: text.replace("2001  95  ", "2001  95  -"), "negative deaths.*2001, age 95"),
        (lambda text: text.replace("2001  95  ", "2001  95  x"), "is not a number"),
        (lambda text: text[:-12], "cut short"),
        (lambda text: "<!DOCTYPE html><html>Log in</html>", "HTML page, not data"),
        (lambda text: "", "is empty"),
    ],
)
def test_damage_is_named_with_its_file(tmp_path, small, edit, message):
    deaths, _ = write_pair(tmp_path, small)
    deaths.write_text(edit(deaths.read_text()))
    with pytest.raises(jm.JaxmortError, match=rf"RUR\.Deaths_1x1\.txt.*{message}"):
        jm.read(tmp_path)


def test_deaths_alone_are_refused(tmp_path, small):
    with pytest.raises(jm.JaxmortError, match="needs exposures"):
        jm.read(write_pair(tmp_path, small)[0])


def test_the_whole_database(hmd, shared):
    assert len(hmd.populations) == 50
    assert sum(len(series.years) for series in hmd.series) == 9688
    raw = pd.read_csv(shared / "data/hmd/BEL.Deaths_1x1.txt", sep=r"\s+", skiprows=2, na_values=".")
    frame = hmd.select(population="BEL", sex="male").to_frame()
    np.testing.assert_array_equal(frame["deaths"], raw["Male"])
    assert set(frame.loc[frame["deaths"].isna(), "year"]) == set(range(1914, 1919))


def test_abridged_ages_and_periods(shared, hmd):
    (series,) = (
        jm.read((shared / "data/hmd-kinds").glob("LUX.*s_5x5.txt")).select(sex="male").series
    )
    assert series.step == 5
    assert series.ages.widths[:3].tolist() == [1, 4, 5]
    (single,) = hmd.select(population="LUX", sex="male", ages=(1, 4), years=(1960, 1964)).series
    assert series.deaths[1, 0] == pytest.approx(single.deaths.sum(), abs=0.1)


def test_cohort_rates_with_exposures(shared, paper_data):
    data = jm.read((shared / "data/hmd-kinds").glob("SWE.c*"))
    choice = {"sex": "female", "ages": (40, 90), "cohorts": (1850, 1860)}
    ours = data.select(**choice).to_frame()
    theirs = paper_data("SWE_cohort").select(**choice).to_frame()
    assert "cohort" in ours
    np.testing.assert_allclose(ours["deaths"], theirs["deaths"], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("JPN.Births.txt", "births"),
        ("JPN.Population.txt", "population counts"),
        ("LUX.Deaths_lexis.txt", "Lexis"),
    ],
)
def test_other_kinds_are_named(shared, name, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.read(shared / "data/hmd-kinds" / name)


def test_a_pair_cut_down_by_its_user(shared):
    assert jm.read((shared / "data/hmd-kinds").glob("edited.*")).populations == ["GBR_NP"]


@pytest.mark.parametrize(
    "name",
    ["JPN.fltper_1x1.txt", "pooled.fltper_1x1.txt", "SWE.fltcoh_1x1.txt", "LUX.fltper_5x1.txt"],
)
def test_a_life_table_gives_its_own_life_expectancy(shared, name):
    path = shared / "data/hmd-kinds" / name
    printed = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str}).query(
        "Age == '0'"
    )
    table = jm.life_table(jm.read(path)).query("age == 0")
    assert set(table["sex"]) == {"female"}
    np.testing.assert_allclose(table["ex"], printed["ex"], atol=0.2 if "5x1" in name else 0.05)


def test_rates_alone(shared):
    assert not jm.read(shared / "data/hmd-kinds/JPN.Mx_1x1.txt").series[0].counted
