import contextlib
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmort as jm
from jaxmort.data.readers import sources
from jaxmort.report.csv_file import write_csv
from tests.helpers import assert_same_data, hmd_text


@pytest.fixture(scope="module")
def small(denmark):
    return denmark.select(open_age=85, years=(2000, 2002))


@pytest.fixture(scope="module")
def table(small):
    frame = small.to_frame().drop(columns="age_width")
    return frame.assign(age=frame["age"].astype(str).replace({"0": "<1", "85": "85 and over"}))


def german(frame):
    def number(value):
        return f"{value:,}".translate(str.maketrans(",.", ".,"))

    return frame.assign(
        deaths=frame["deaths"].map(number), exposure=frame["exposure"].map(number)
    ).to_csv(sep=";", index=False)


STYLES = {
    "bom": lambda frame: frame.to_csv(index=False).encode("utf-8-sig"),
    "utf-16 with tabs": lambda frame: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "code page": lambda frame: (
        frame.assign(population="Åland").to_csv(index=False).encode("cp1252")
    ),
    "decimal commas": lambda frame: german(frame).encode(),
    "thousands": lambda frame: (
        frame.assign(exposure=frame["exposure"].map("{:,}".format)).to_csv().encode()
    ),
    "synonyms": lambda frame: (
        frame.set_axis(["Country", "GENDER", "Period", "Age group", "Dx", "Person-years"], axis=1)
        .to_csv(index=False)
        .encode()
    ),
    "title and footer": lambda frame: (
        f"Deaths, by age\r\n\r\n{frame.to_csv(index=False)}\r\n,,,,,\r\nSource: an office".encode()
    ),
    "parquet": lambda frame: frame.to_parquet(),
}


@pytest.mark.parametrize("style", STYLES)
def test_long_tables_as_people_save_them(tmp_path, table, small, style):
    (tmp_path / "file").write_bytes(STYLES[style](table))
    data = jm.read(tmp_path / "file")
    assert_same_data(data, small)
    assert data.series[0].ages == small.series[0].ages


@pytest.mark.parametrize("years_across", [True, False])
def test_matrices_in_files_and_in_a_workbook(tmp_path, table, small, years_across):
    men = table.query("sex == 'male'")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for column in ("deaths", "exposure"):
            wide = men.pivot_table(column, "age", "year", sort=False).rename_axis(
                index=None, columns=None
            )
            wide = wide if years_across else wide.T
            wide.to_csv(tmp_path / f"male_{column}.csv")
            wide.to_excel(book, sheet_name=f"Male {column}", startrow=2)
    for data in (jm.read(tmp_path.glob("*.csv")), jm.read(tmp_path / "book.xlsx")):
        # A workbook keeps 16 digits.
        assert_same_data(data, small.select(sex="male"), rtol=1e-15)


def test_a_matrix_may_have_its_ages_and_remarks_after_the_years(tmp_path):
    deaths, exposures = tmp_path / "deaths.csv", tmp_path / "exposures.csv"
    deaths.write_text("2000,2001,2002,Age,Remarks\n1,2,3,60,\n4,5,6,61,revised\n")
    exposures.write_text("age,2000,2001,2002\n60,90,90,90\n61,80,80,80\n")
    assert jm.read([deaths, exposures]).series[0].deaths.tolist() == [[1, 2, 3], [4, 5, 6]]
    for text, message in {
        "age,2000,2001,2oo2\n60,1,2,3\n61,4,5,6\n": "'2oo2' is not a year",
        "age,2000,2001,2oo3\n60,1,2,1e-05\n61,4,5,2e-05\n": "'2oo3' is not a year",
        "age,2000,2001,2002\n60,1,2,3\n61,4,five,6\n": "'five'.*row 3 under 2001",
    }.items():
        deaths.write_text(text)
        with pytest.raises(jm.JaxmortError, match=message):
            jm.read([deaths, exposures])


def test_regions_and_rates(table):
    regions = pd.concat([table.assign(region="north"), table.assign(region="south")])
    assert jm.from_frame(regions).populations == ["DNK / north", "DNK / south"]
    rates = table.assign(rate=1e5 * table["deaths"] / table["exposure"]).drop(columns="deaths")
    with pytest.raises(jm.JaxmortError, match="--rate-per"):
        jm.from_frame(rates)
    np.testing.assert_allclose(
        jm.from_frame(rates, rate_per=1e5).to_frame()["deaths"], table["deaths"]
    )


@pytest.mark.parametrize(
    ("change", "message", "options"),
    [
        (
            lambda t: t.rename(columns={"exposure": "pop"}),
            "--population-as-exposure",
            {"population_as_exposure": True},
        ),
        (
            lambda t: pd.concat([t.assign(cause=c, deaths=t["deaths"] / 2) for c in "ab"]),
            "--sum-over cause",
            {"sum_over": "cause"},
        ),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(
    table, small, change, message, options
):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.from_frame(change(table))
    assert_same_data(jm.from_frame(change(table), **options), small)


def test_values_settle_what_ex_is(table, small):
    assert_same_data(jm.from_frame(table.rename(columns={"exposure": "Ex"})), small)
    with pytest.raises(jm.JaxmortError, match="--column exposure=Ex"):
        jm.from_frame(table.drop(columns="exposure").assign(Ex=50))


def test_a_number_that_could_be_read_two_ways(tmp_path):
    (tmp_path / "a.csv").write_text("year;age;deaths;exposure\n2000;0;5;1.234\n2000;1;3;2.500\n")
    with pytest.raises(jm.JaxmortError, match="--decimal"):
        jm.read(tmp_path / "a.csv")
    assert jm.read(tmp_path / "a.csv", decimal=",").series[0].exposures.sum() == 3734


def test_the_real_files(shared, hmd):
    folder, options = shared / "data/user-files", {"population_as_exposure": True}
    (wonder,) = folder.glob("cdc*")
    (usa,) = jm.read(
        wonder, sum_over="Injury Mechanism & All Other Leading Causes", **options
    ).series
    assert usa.deaths[:, 0].tolist() == [5249, 7595, 30656]
    assert usa.ages.edges == (1, 5, 15, 25)
    office = jm.read(folder / "ons_ew_uk_deaths_pop_syoa.xlsx", **options)
    assert office.populations == ["UK", "EW"]
    # In some other years, such as 2000, the two sources' totals differ.
    ours = office.select(population="EW", sex="male", years=[1980, 2010]).series[0]
    theirs = hmd.select(population="GBRTENW", sex="male", years=[1980, 2010]).series[0]
    assert ours.deaths.sum(axis=0) == pytest.approx(theirs.deaths.sum(axis=0), rel=1e-6)
    with pytest.raises(jm.JaxmortError, match=r"exposure of.*either deaths or rates"):
        jm.read(folder / "wide_R_writecsv_Ext.csv")


def test_limits_are_refused_before_reading(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 5000)
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 1000)
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(sources.MAX_FILE_BYTES + 1)
    for name in ("large.zip", "large.csv"):
        with pytest.raises(jm.JaxmortError, match="over the limit"):
            jm.read(tmp_path / name)
    scattered = pd.DataFrame(
        {"age": np.arange(3000) / 20, "year": np.arange(3000), "deaths": 1, "exposure": 2}
    )
    with pytest.raises(jm.JaxmortError, match="over the limit"):
        jm.from_frame(scattered)


FRAGMENTS = st.sampled_from(
    [*',;\t\n" .-+0', "", "1e999", "2001", "85+", "year", "age", "male", "\0", "é", "Total"]
)


@settings(max_examples=400)
@given(
    st.sampled_from(["long", "wide", "hmd"]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), FRAGMENTS), max_size=5),
)
def test_any_damage_gives_data_or_a_clear_error(tmp_path_factory, small, layout, edits):
    tiny, folder = small.select(ages=(82, 85)), tmp_path_factory.mktemp("damaged")
    matrix = pd.DataFrame(
        tiny.series[0].exposures, index=range(82, 86), columns=range(2000, 2003)
    ).to_csv()
    text, other = {
        "long": (tiny.to_frame().to_csv(index=False), None),
        "wide": (matrix, matrix),
        "hmd": (hmd_text(tiny.series, "deaths"), hmd_text(tiny.series, "exposures")),
    }[layout]
    for where, length, fragment in edits:
        at = int(where * len(text))
        text = text[:at] + fragment + text[at + length :]
    (folder / "deaths.csv").write_text(text)
    if other:
        (folder / "exposures.csv").write_text(other)
    with contextlib.suppress(jm.JaxmortError):
        cells = jm.read(folder).to_frame()
        assert not (cells[["deaths", "exposure"]] < 0).any(axis=None)


@given(st.binary(max_size=200), st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\xff\xfe"]))
def test_any_bytes_give_a_clear_error(tmp_path_factory, content, magic):
    path = tmp_path_factory.mktemp("bytes") / "file"
    path.write_bytes(magic + content)
    with pytest.raises(jm.JaxmortError):
        jm.read(path)


@given(
    st.lists(st.floats(1e-9, 1e9) | st.just(np.nan), min_size=6, max_size=6),
    st.sampled_from(["=1+1", "<script>", "../x", 'a, "b"', "NA", "Ελλάς", "007"]),
    st.booleans(),
)
def test_a_written_table_reads_back_the_same(tmp_path_factory, numbers, name, cohort):
    deaths = np.reshape(numbers, (3, 2))
    data = jm.from_arrays(
        deaths, 3 * deaths[::-1], ["0", "1-4", "5+"], [1990, 1991], population=name, cohort=cohort
    )
    path = tmp_path_factory.mktemp("written") / "table.csv"
    write_csv(data.to_frame(), path)
    pd.testing.assert_frame_equal(jm.read(path).to_frame(), data.to_frame(), check_exact=True)
