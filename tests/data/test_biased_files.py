"""Files that could be read with a bias or under a wrong label. Each is read right, or refused."""

import ast
import re

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import expectancy, warnings_of


@pytest.fixture
def folder(shared, monkeypatch):
    return lambda name: monkeypatch.chdir(shared / "data/more-layouts" / name)


def e0(data):
    return expectancy(jm.observed(data), data.series[0].years[-1])


def q65(data):
    return jm.life_table(data).query("age == 65")["qx"].tolist()


def advised_labels(path):
    """Each value of `labels=` that the file's refusal offers."""
    with pytest.raises(jm.JaxmortError) as refusal:
        jm.read(path)
    return list(map(ast.literal_eval, re.findall(r"labels=(\{.*?\})", str(refusal.value))))


def test_two_columns_of_life_expectancy(folder):
    folder("1-crash")
    assert e0(jm.read("female_table.csv")) == pytest.approx(84.36, abs=0.02)


def test_sexes_and_years_in_headings_and_names(folder):
    folder("2-silent-labels")
    for name, year in (("qx_qy_with_year.csv", 2018), ("Tafel2017-2019.csv", 2017)):
        data = jm.read(name)
        assert [(each.sex, each.years[0]) for each in data.series] == [
            ("male", year),
            ("female", year),
        ]
        assert q65(data) == pytest.approx([0.010061, 0.006553], abs=1e-6)
    assert [each.sex for each in jm.read("total_males.csv").series] == ["male", "female"] * 2
    assert jm.read("SWE_female.csv").series[0].sex == "female"


def test_short_periods_and_a_block_called_total(folder):
    folder("3-headings")
    data = jm.read(probabilities="female_short_periods.csv")
    assert data.series[0].years.tolist() == [1989, 1999, 2009]
    assert q65(data) == pytest.approx([0.006903, 0.006693, 0.006064], abs=1e-6)
    assert len(jm.read("total_block.csv")) == 8


def test_missing_values_from_r_make_no_noise(folder):
    folder("8-noise")
    assert warnings_of(lambda: jm.read("with_na.rda"))[1] == []


@pytest.mark.parametrize("name", ["initial_in_title.csv", "initial_in_heading.csv"])
def test_initial_exposures_become_central(folder, name):
    folder("9-biased")
    assert e0(jm.read(name)) == pytest.approx(81.35, abs=0.01)


def test_a_central_exposure_wins_over_an_initial_one(tmp_path, adults):
    cells = adults.to_frame()[["sex", "year", "age", "deaths", "exposure"]]
    cells.insert(4, "initial exposure", cells.eval("exposure + deaths / 2"))
    cells.rename(columns={"exposure": "central exposure"}).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(
        jm.read(tmp_path / "a.csv").to_frame()["exposure"], cells["exposure"]
    )


def test_rates_that_may_be_probabilities(folder):
    folder("9-biased")
    with pytest.raises(jm.JaxmortError, match="probabilities='FILE'"):
        jm.read("probability_in_title.csv")
    assert e0(jm.read(probabilities="probability_in_title.csv")) == pytest.approx(81.35, abs=0.02)


def test_years_that_may_be_cohorts(folder):
    folder("9-biased")
    with pytest.raises(jm.JaxmortError, match="cohort=True"):
        jm.read("cohort_in_title.csv")
    assert [jm.read("cohort_in_title.csv", cohort=each).cohort for each in (True, False)] == [
        True,
        False,
    ]


def test_a_probability_at_every_fifth_age(folder):
    folder("9-biased")
    (for_whole_groups,) = advised_labels("every_fifth_age.csv")
    assert len(jm.read("every_fifth_age.csv", labels=for_whole_groups)) == 1


def test_a_unit_for_the_whole_table(folder):
    folder("9-biased")
    infants = [
        jm.read("unit_1000.csv", labels=labels).series[0].deaths[0, 0]
        for labels in advised_labels("unit_1000.csv")
    ]
    assert infants == pytest.approx([421, 0.421])


@pytest.mark.parametrize(
    "paths", [["no_zero_rows_deaths.csv", "no_zero_rows_exposures.csv"], "deaths_and_rates.csv"]
)
def test_cells_without_deaths_keep_their_weight(folder, paths):
    folder("9-biased")
    fit = jm.fit("poisson-lee-carter", jm.read(paths))
    assert expectancy(fit, 2019) == pytest.approx(83.94, abs=0.05)


def test_rows_that_hide_small_counts_are_not_zeros(tmp_path, denmark):
    cells = denmark.to_frame()
    cells.query("deaths >= 5")[["sex", "year", "age", "deaths"]].to_csv(
        tmp_path / "d.csv", index=False
    )
    cells[["sex", "year", "age", "exposure"]].to_csv(tmp_path / "e.csv", index=False)
    assert jm.read([tmp_path / "d.csv", tmp_path / "e.csv"]).to_frame()["deaths"].min() == 5


def test_a_last_year_without_its_closing_count_is_left_out(folder):
    folder("9-biased")
    data = jm.read(["january_deaths.csv", "january_people.csv"])
    assert data.series[0].years[-1] == 2018
    assert expectancy(jm.observed(data), 2010) == pytest.approx(79.5, abs=0.05)


def test_years_of_initial_and_of_central_exposures_are_not_joined(tmp_path, adults):
    cells = adults.to_frame()[["population", "sex", "year", "age", "deaths", "exposure"]]
    early = cells.query("year < 2000").rename(columns={"exposure": "initial exposure"})
    early.to_csv(tmp_path / "a.csv", index=False)
    cells.query("year >= 2000").to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(jm.JaxmortError, match="one has initial exposures"):
        jm.read([tmp_path / "a.csv", tmp_path / "b.csv"])
