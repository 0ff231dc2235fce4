"""One file has one age grid, even where its last age is an open group without a label."""

import pandas as pd
import pytest

import jaxmort as jm


def region(name, exposures):
    rows = {"population": name, "year": 2000, "age": [98, 99, 100], "exposure": exposures}
    return pd.DataFrame(rows).eval("deaths = exposure * 0.4")


def open_groups(data):
    return [series.ages.open for series in data.series]


@pytest.mark.parametrize(
    ("large", "small", "is_open"),
    [([900, 600, 1100], [5, 4, 2], True), ([900, 600, 400], [5, 2, 4], False)],
)
def test_a_small_region_follows_the_rest_of_its_file(tmp_path, large, small, is_open):
    regions = {"large": region("large", large), "small": region("small", small)}
    pd.concat(regions).to_csv(tmp_path / "all.csv", index=False)
    with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
        for name, table in regions.items():
            table.to_excel(book, sheet_name=name, index=False)
    for name in ("all.csv", "all.xlsx"):
        assert open_groups(jm.read(tmp_path / name)) == [is_open] * 2


def test_separate_files_are_judged_apart(tmp_path):
    region("a", [900, 600, 1100]).to_csv(tmp_path / "a.csv", index=False)
    region("b", [900, 600, 400]).to_csv(tmp_path / "b.csv", index=False)
    assert open_groups(jm.read(tmp_path)) == [True, False]


def test_the_australian_states_without_the_label(shared, tmp_path):
    """Until 1970, ten of the sixteen series have too few people of 100 to tell."""
    table = pd.read_csv(shared / "data/regions/australia_states.csv.gz", dtype={"age": str})
    table.query("year <= 1970").replace("100+", "100").to_csv(tmp_path / "all.csv", index=False)
    with pytest.warns(jm.JaxmortWarning, match="open group 100"):
        assert open_groups(jm.read(tmp_path / "all.csv")) == [True] * 16
