"""Layouts from the field and real downloads, against results that were worked out apart.

Unless a case says otherwise, the numbers are Sweden's in 2017-2019.
"""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.data.advice import advice_in, refusal
from tests.helpers import values, warnings_of

F, M, BOTH = 84.73, 81.35, 83.05
# A table that ends in q(100) = 1 gives its 3,151 centenarians 0.5 years each, and not 2.21.
CLOSED = F - 0.03151 * (2.21 - 0.5)
DEATHS = {"female": 138_625, "male": 134_298}
CANADA = "../downloads/1710000{}01_databaseLoadingData_{}.csv"
ZEALAND = ["VSD349204_20230924_095835_74", "DPE403905_20230924_095611_86"]
# The files, what they are given as, and the last life expectancy of each sex.
EXPECTANCIES = [
    ("qx_by_sex.csv", None, {"female": CLOSED, "male": M}),
    ("qx_qy.csv", None, {"female": F, "male": M}),
    ("soa_table.csv", "probabilities", {"female": CLOSED}),
    ("two_sexes_side_by_side.xlsx", None, {"female": F, "male": M}),
    ("commutation_columns.csv", None, {"female": F}),
    ("indicator_rows.csv", None, {"total": F}),
    ("rates/mxF5.txt", None, {"female": F}),
    ("deaths_total.csv dated_population.csv", None, {"total": BOTH}),
    ("dutch_total_sex.csv exposures.csv", None, {"female": F, "male": M}),
    ("deaths_at_zero_population.csv", None, {"total": BOTH}),
    ("../downloads/PerLifeTables_M_Hist_TR2020.csv", None, {"male": 75.97}),
]
# The files, and the deaths of each sex.
COUNTS = [
    ("title_wins", {"female": 138_625}),
    ("genesis_title.csv exposures.csv", DEATHS),
    ("sex_column_with_notes.csv exposures.csv", DEATHS),
    ("first_year_deaths.csv exposures.csv", DEATHS),
    ("year_over_sex_deaths.csv exposures.csv", {"female": 91_509, "male": 89_442}),
    ("hmd_names/Deaths_1x1.txt hmd_names/SWE.Exposures_1x1.txt", DEATHS),
    ("statcan_median", {"female": 138_625}),
    ("gbd_layout.csv", {"female": 138_625}),
    ("padded.ods", {"total": 88_766}),
    ("list_of_tables.rda", {"total": 272_923}),
    ("../downloads/us_annual_deaths.txt", {"female": 6_819_185, "male": 7_144_544}),
]


@pytest.fixture(autouse=True)
def folder(shared, monkeypatch):
    monkeypatch.chdir(shared / "data/layouts")


def last_expectancies(data):
    last = data.select(years=int(data.series[0].years[-1]))
    found = values(jm.measures(last), "life_expectancy")
    return {series.sex: value for series, value in zip(last.series, found, strict=True)}


@pytest.mark.parametrize(("names", "given_as", "expected"), EXPECTANCIES)
def test_life_expectancy(names, given_as, expected):
    data = jm.read(**{given_as: names}) if given_as else jm.read(names.split())
    assert last_expectancies(data) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("names", "expected"), COUNTS)
def test_deaths(names, expected):
    data = jm.read(names.split())
    assert {each.sex: np.nansum(each.deaths) for each in data.series} == expected


@pytest.mark.parametrize(
    ("names", "options", "exposure"),
    [
        ("title_wins", {}, 15_184_886),
        ("title_wins/deaths_female.csv", {"exposures": "area_total_population.csv"}, 15_184_886),
        ("gbd_layout.csv", {"columns": {"age": "age_name", "deaths": "val"}}, 15_184_886),
        ("statcan_rates", {}, 15_184_886),
    ],
)
def test_swedish_women(names, options, exposure):
    (series,) = jm.read(names, **options).series
    assert series.name == "Sweden female"
    # Rates are printed with two or three decimals.
    assert series.deaths.sum() == pytest.approx(138_625, rel=1e-4)
    assert series.exposures.sum() == pytest.approx(exposure, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("commutation_columns.csv", {"columns": {"probability": "q(x)"}}),
        ("named_survivors.csv", {"columns": {"survivors": "TF2019"}}),
        ("indicator_rows.csv", {"where": {"INDICATOR": "Q(X)"}}),
        ("indicator_rows.csv", {"columns": {"age": "AGE (X)"}, "group_by": "INDICATOR"}),
    ],
)
def test_a_stated_part_wins(name, options):
    (found,) = last_expectancies(jm.read(name, **options)).values()
    assert found == pytest.approx(F if "commutation" in name else CLOSED, abs=0.05)


def test_merged_headings_name_populations():
    data = jm.read(probabilities="repeated_headings_qx.csv")
    assert data.populations == ["Basic table", "Loaded table"]
    basic = last_expectancies(data.select(population="Basic table"))
    assert basic == pytest.approx({"female": F, "male": M}, abs=0.05)


def test_a_table_that_closes_stays_closed():
    annuities = jm.observed(jm.read("closed_table_qx.csv")).annuity([65, 90, 98], 0.02)
    assert annuities["value"].round(4).tolist() == [16.2243, 4.1446, 1.9839]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        ("", {"probabilities": "quotients_age_reached_F.csv"}, "reached during the year"),
        ("birth_year", {}, "age 0 is half that at age 1"),
        ("deaths_at_zero_population.csv", {}, "half a year of exposure"),
        ("named_survivors.csv", {"columns": {"survivors": "TF2019"}}, "'TH2019' are not used"),
        ("abridged_rates", {"population_as_exposure": True}, "If they are in thousands"),
    ],
)
def test_the_right_warning(names, options, message):
    with pytest.warns(jm.JaxmortWarning, match=message):
        jm.read(names.split(), **options)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("select_qx.csv", "is a select table"),
        ("soa_select.csv", "is a select table"),
        ("policy_records.csv", "must first be tabulated"),
        ("ex_only.csv", r"e\(x\) alone is not read"),
    ],
)
def test_the_right_refusal(name, message):
    for files in ({"probabilities": name}, {}):
        with pytest.raises(jm.JaxmortError, match=message):
            jm.read([] if files else name, **files)


def test_the_advice_of_a_refusal_reads_the_file():
    advice = advice_in(refusal("split_three_ways.csv"))
    data = jm.read("split_three_ways.csv", sum_over=advice["sum_over"], columns=advice["columns"])
    assert data.series[0].deaths.sum() == pytest.approx(8838, abs=0.5)
    (ultimate,) = jm.read("select_qx.csv", **advice_in(refusal("select_qx.csv"), "columns")).series
    assert ultimate.deaths[0, 0] / ultimate.exposures[0, 0] == pytest.approx(0.003626, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "given_as", "ages", "expected"),
    [
        ("ragged_top_qx.csv", "probabilities", (0, 95), [84.11, 84.26, F]),
        ("wonder_single_ages.txt", "deaths", (0, 84), None),
        ("../downloads/us_annual_deaths.txt", "deaths", (0, 84), None),
    ],
)
def test_the_advice_on_blank_top_ages_gives_a_life_table(name, given_as, ages, expected):
    data, messages = warnings_of(lambda: jm.read(**{given_as: name}, population_as_exposure=True))
    (message,) = messages
    assert advice_in(message)["ages"] == ages
    found = values(jm.measures(data.select(ages=ages)), "life_expectancy")
    assert ((found > 70) & (found < 90)).all()
    assert expected is None or found == pytest.approx(expected, abs=0.05)


def test_a_sparse_region_does_not_stop_the_rest():
    with pytest.warns(jm.JaxmortWarning, match="no row.*Tiny"):
        big, tiny = jm.read("sparse_regions").series
    assert big.deaths.sum() == 272_923
    assert tiny.ages == big.ages


def test_the_british_life_tables():
    data = jm.read("../downloads/nationallifetables3yearuk.xlsx", sheets=["2017-2019", "2016-2018"])
    assert (data.series[0].years.tolist(), data.series[0].step) == ([2016, 2017], 1)
    assert last_expectancies(data) == pytest.approx({"male": 79.37, "female": 83.06}, abs=0.05)


def test_canadas_rates_per_thousand():
    rates, people = (f"../downloads/Base_{name}.csv" for name in ("Mortality", "Population"))
    data = jm.read(rates, people)
    pd.testing.assert_frame_equal(
        data.to_frame(), jm.read(people, rates=rates, rate_per=1000).to_frame()
    )
    # The file's own crude rate for 2000 is 7.1 per 1,000.
    (first,) = data.select(sex="total", years=2000).series
    assert 1000 * first.deaths.sum() / first.exposures.sum() == pytest.approx(7.1, abs=0.06)


def test_canadas_deaths_add_up_to_their_own_totals():
    with pytest.warns(jm.JaxmortWarning, match="age -1"):
        data = jm.read(CANADA.format(6, "mortality"), CANADA.format(5, "population"))
    (men,) = data.select(sex="male", years=2000).series
    assert (men.deaths.sum(), men.exposures.sum()) == (112_056, 15_193_812)


def test_new_zealand():
    data = jm.read(f"../downloads/{name}.csv.gz" for name in ZEALAND)
    (men,) = data.select(sex="male", years=2021).series
    assert (men.deaths[:2, 0].tolist(), men.exposures[0, 0]) == ([165, 15], 31_130)


def test_eurostats_workbook_pairs_with_deaths(tmp_path):
    (tmp_path / "deaths.csv").write_text("geo,sex,age,2012,2013\nBelgium,F,0,9,9\nBelgium,F,1,9,9")
    (series,) = jm.read("../downloads/demo_pjan.xlsx", tmp_path / "deaths.csv").series
    sheet = pd.read_excel("../downloads/demo_pjan.xlsx", header=9, nrows=110, engine="openpyxl")
    counts = sheet.loc[sheet["GEO/AGE"] == "Belgium", "Less than 1 year"].tolist()
    assert (series.name, series.exposures[0, 0]) == ("Belgium female", np.mean(counts[:2]))
