"""Layouts met in the field. Unless a case says otherwise, the numbers are Sweden's in 2017-2019."""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values

F, M = ("female", 138_625, 15_184_886), ("male", 134_298, 15_333_237)
UNSEXED, PARTNER = ("total", *F[1:]), "exposures_single_ages.csv"
# The files, the options, the (ages, years) of the grid, and each series' sex and totals.
READ = {
    "all causes": ("all_causes_row_plain.csv", {"sum_over": "cause"}, (20, 3), [UNSEXED]),
    "dots": ("tab_dot_thousands", {}, (20, 3), [("total", 625_202, 71_604_445)]),
    "per 1,000": ("rate_per_1000.csv", {}, (90, 3), [("total", 94_257, 14_979_055)]),
    "rates": ("", {"rates": "wpp_mx/mxF.txt", "exposures": "wpp_mx/popF.txt"}, (20, 3), [F]),
    "as deaths": ("", {"deaths": "wpp_mx/mxF.txt", "exposures": "wpp_mx/popF.txt"}, (20, 3), [F]),
    "thousands": ("wpp_thousands.csv", {}, (20, 30), [("total", 1_405_989, 138_820_935)]),
    "title": ("sex_in_title", {}, (20, 3), [M]),
    "no year": ("no_year.csv", {}, (101, 1), [("total", 44_740, 5_110_796)]),
    "unequal": ("unequal_grids", {}, (101, 3), [F]),
    "january": ("january_population", {}, (20, 3), [("total", F[1], 15_182_089.5)]),
    "statcan": ("statcan", {}, (20, 3), [F]),
    "split years": ("split_years.csv", {}, (20, 3), [UNSEXED]),
    "classes": ("experience_by_class.csv", {"sum_over": "tariff"}, (20, 3), [F]),
    "by sex": ("columns_by_sex.csv", {}, (20, 3), [F, M]),
    "pxweb": (f"pxweb_deaths.xlsx {PARTNER}", {}, (101, 3), [F, M]),
    "px": (f"deaths.px {PARTNER}", {"sex": "female"}, (20, 3), [F]),
    "destatis": (f"genesis_deaths.csv {PARTNER}", {}, (101, 3), [F, M]),
    "ine": (
        f"ine_deaths.csv {PARTNER}",
        {},
        (101, 1),
        [("female", 44_740, 5_110_796), ("male", 44_026, None)],
    ),
    "un": (
        "wpp_title_deaths.csv wpp_periods/female_exposures.csv",
        {},
        (20, 8),
        [("female", 1_837_997, None)],
    ),
    "who": (f"who_mdb.csv {PARTNER}", {}, (24, 3), [F]),
    **{kind: (f"table.{kind}", {}, (20, 3), [UNSEXED]) for kind in ("csv.gz", "rds", "dta", "ods")},
}


@pytest.fixture
def read(shared, monkeypatch):
    monkeypatch.chdir(shared / "data/field-files")
    return lambda names, **options: jm.read(names.split(), **options)


def expectancy(result):
    return values(
        jm.measures(result) if isinstance(result, jm.MortalityData) else result.measures(),
        "life_expectancy",
    )[-1]


@pytest.mark.parametrize("case", READ)
def test_the_right_counts(read, case):
    names, options, shape, expected = READ[case]
    found = sorted(read(names, **options).series, key=lambda series: series.sex)
    for series, (sex, deaths, exposure) in zip(found, expected, strict=True):
        assert (series.sex, series.deaths.shape) == (sex, shape)
        assert series.deaths.sum() == pytest.approx(
            deaths, rel=1e-4 if "rate" in names or "exposures" in options else 1e-9
        )
        assert exposure is None or series.exposures.sum() == pytest.approx(exposure, rel=1e-6)


def test_eurostats_people_on_1_january_are_averaged(read, hmd):
    """The file has the HMD's exposures in place of the counts, and none for the year after."""
    sweden = hmd.select(population="SWE", years=(2017, 2019), open_age=100)
    found = sorted(read("eurostat").series, key=lambda series: series.sex)
    for ours, theirs in zip(found, sweden.series, strict=True):
        people = theirs.exposures.sum(axis=0)
        assert ours.deaths.sum() == pytest.approx(theirs.deaths[:, :2].sum())
        assert ours.exposures.sum(axis=0) == pytest.approx((people[1:] + people[:-1]) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("rates_only.csv", {}, 84.74),
        ("ssa_life_table.csv", {}, 84.73),
        ("life_table_no_year.csv", {}, 84.73),
        ("", {"probabilities": "Land_Population_Observation_F.csv"}, 84.73),
    ],
)
def test_life_tables_need_no_counts(read, names, options, expected):
    assert expectancy(read(names, **options)) == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize(
    ("name", "to", "expected", "step"),
    [
        ("wpp_periods", 2045, 87.52, 5),
        ("rolling_periods.csv", 2047, 87.63, 1),
        ("wpp_thousands.csv", 2040, 87.35, 1),
    ],
)
def test_periods_and_units_forecast_as_their_plain_twins(read, name, to, expected, step):
    data = read(name)
    assert data.series[0].step == step
    assert expectancy(jm.fit("poisson-lee-carter", data).forecast(to, paths=50)) == pytest.approx(
        expected, abs=0.03
    )


def test_cut_ages_a_small_town_and_a_late_jump_off(read):
    with pytest.warns(jm.JaxmortWarning, match="extends the rates"):
        assert expectancy(read("ages_55_89.csv")) == pytest.approx(33.79, abs=0.3)
    town = jm.fit("poisson-lee-carter", read("town_5000")).forecast(2039, paths=50)
    assert "few_deaths" in set(town.checks()["check"])
    late = jm.fit("poisson-lee-carter", read("window_end.csv")).forecast(
        2040, window=(1990, 2009), jump_off="observed", jump_off_year=2019, paths=50
    )
    assert late.measures()["year"].min() == 2020
    assert values(late.measures(), "life_expectancy")[0] == pytest.approx(84.74 + 0.15, abs=0.2)


def test_hidden_rows_are_warned_of_at_the_users_line(read):
    with pytest.warns(jm.JaxmortWarning, match="hides the rows") as caught:
        data = read("wonder_hidden_rows.txt", population_as_exposure=True, sum_over="ICD Chapter")
    assert {each.filename for each in caught} == {__file__}
    assert np.nansum(data.series[0].deaths) == 3118


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("spreadsheet_ml.xls", "save it as .xlsx"),
        ("Land_Population_Observation_F.csv", "these are probabilities"),
        ("soa_table.xml", "XTbML"),
        ("stmf.csv", "weekly data"),
        ("lexis_triangles.txt", "Lexis triangle"),
        ("login_xhtml.txt", "this is an HTML page"),
        ("experience_by_class.csv", "--sum-over tariff"),
        ("who_mdb.csv", "needs exposures"),
    ],
)
def test_the_right_message(read, name, message):
    with pytest.raises(jm.JaxmortError, match=message):
        read(name)
