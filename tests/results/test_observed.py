import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import values


@pytest.mark.parametrize("sex", ["female", "male"])
def test_hmd_method_gives_the_published_life_expectancy(hmd, shared, sex):
    published = pd.read_csv(
        shared / f"data/hmd-kinds/JPN.{sex[0]}ltper_1x1.txt", sep=r"\s+", skiprows=2
    )
    ours = jm.life_table(hmd.select(population="JPN", sex=sex), method="hmd")
    np.testing.assert_allclose(
        ours.query("age == 0")["ex"], published.query("Age == '0'")["ex"], atol=0.01
    )
    np.testing.assert_allclose(ours["mx"], published["mx"], atol=1e-3)


def test_life_expectancy_and_gini_match_the_authors(paper_data, reference):
    theirs = reference("3c_stad").query("population == 'CHE'")
    ours = jm.measures(paper_data("CHE").select(sex="male"), infant_rule="coale-demeny")
    np.testing.assert_allclose(values(ours, "life_expectancy"), theirs["e0_observed"], atol=0.01)
    gaps = np.abs(values(ours, "gini") - theirs["gini0_observed"])
    assert gaps.quantile(0.9) < 2e-5
    assert gaps.max() < 2e-3


def test_small_populations_get_sane_tables(hmd):
    data = hmd.select(population=["ISL", "LUX", "NZL_MA"])
    table = jm.life_table(data)
    assert np.isfinite(table.iloc[:, 2:]).all(axis=None)
    smooth = values(jm.measures(data, "hmd"), "life_expectancy")
    assert np.abs(table.query("age == 0")["ex"] - smooth).max() < 0.5


def test_abridged_tables_are_close_to_single_year_ones(hmd, shared):
    abridged = jm.measures(jm.read((shared / "data/hmd-kinds").glob("LUX.*s_5x1.txt")))
    single = jm.measures(hmd.select(population="LUX"))
    assert (
        np.abs(values(abridged, "life_expectancy") - values(single, "life_expectancy")).mean()
        < 0.06
    )


def test_an_unfinished_cohort_has_no_life_expectancy(paper_data):
    with pytest.warns(jm.JaxmortWarning, match="No life table"):
        table = jm.measures(paper_data("SWE_cohort")).query("measure == 'life_expectancy'")
    assert table.query("cohort <= 1906")["value"].notna().all()
    assert table.query("cohort >= 1915")["value"].isna().all()


def test_one_rate_without_a_logit_does_not_void_the_uns_table(hmd):
    data = hmd.select(population="ISL", years=(1950, 2015))
    ours, plain = (
        jm.measures(data, method=method).query("measure == 'life_expectancy'")["value"]
        for method in ("un", "observed")
    )
    assert (ours - plain).abs().max(skipna=False) < 0.2
