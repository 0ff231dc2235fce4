"""Each layout again, written from the Danish sample with other labels."""

import contextlib
import gzip
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmort as jm
from jaxmort.data.labels import parse_age
from jaxmort.data.readers import options
from tests.helpers import assert_same_data, values


@pytest.fixture(scope="module")
def small(denmark):
    return denmark.select(open_age=85, years=(2000, 2002))


def labelled(data, ages=("{}", "{}", "{}+"), sexes=("female", "male")):
    """`ages` are the patterns of the first, the middle and the open label."""
    frame = data.to_frame().drop(columns=["age_width", "population"])
    frame["age"] = [ages[(age > 0) + (age == 85)].format(age) for age in frame["age"]]
    return frame.assign(sex=frame["sex"].map({"female": sexes[0], "male": sexes[1]}))


def wide(frame, index, columns):
    return frame.pivot_table("deaths", index, columns, sort=False)


def eurostat_bulk(data):
    table = wide(labelled(data, ("Y_LT1", "Y{}", "Y_OPEN"), "FM"), ["sex", "age"], "year")
    rows = [
        f"A,NR,{sex},{age},DK\t" + "\t".join(f"{v:g} ep" for v in row)
        for (sex, age), row in table.iterrows()
    ]
    return "\n".join(["freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \t2002 ", *rows])


def sdmx(data):
    frame = labelled(data, ("Y_LT1", "Y{}", "Y_GE{}"), "FM").drop(columns="exposure")
    frame = frame.rename(columns={"year": "TIME_PERIOD", "deaths": "OBS_VALUE"})
    return frame.assign(DATAFLOW="ESTAT:DEMO_MAGEC(1.0)", geo="DK", OBS_FLAG="").to_csv(index=False)


def pxweb(data):
    frame = labelled(data, ("{} år", "{} år", "{} år og derover"), ("Kvinder", "Mænd"))
    table = wide(frame, ["sex", "age"], "year").rename_axis(["køn", "alder"])
    return table.rename(columns="Døde {}".format).to_csv(sep=";")


def two_header_rows(data):
    table = wide(
        labelled(data, ("Moins d'un an", "{} ans", "{} ans ou plus"), ("Femmes", "Hommes")),
        "age",
        ["sex", "year"],
    )
    return (
        "Décès\n,Femmes,,,Hommes,,\n"
        + ","
        + ",".join(["2000", "2001", "2002"] * 2)
        + "\n"
        + table.to_csv(header=False)
    )


def px(data):
    frame = labelled(data, ("{}", "{}", "{} -"), ("Naiset", "Miehet"))
    names = {"Sukupuoli": "sex", "Vuosi": "year", "Ikä": "age"}
    listed = "".join(
        f'VALUES("{name}")=' + ",\n".join(f'"{each}"' for each in frame[key].unique()) + ";\n"
        for name, key in names.items()
    )
    head = (
        'CHARSET="ANSI";\nCONTENTS="Kuolleet; kaikki";\nSTUB="Sukupuoli","Vuosi";\nHEADING="Ikä";\n'
    )
    return f"{head}{listed}DATA=\n{' '.join(map(str, frame['deaths']))};"


def statistics_canada(data):
    frame = labelled(
        data,
        (
            "Age at time of death, under 1 year",
            "Age at time of death, {} years",
            "Age at time of death, {} years and over",
        ),
        ("Females", "Males"),
    )
    frame = frame.drop(columns="exposure").set_axis(
        ["Sex", "REF_DATE", "Age at time of death", "VALUE"], axis=1
    )
    return frame.assign(
        GEO="Isle, place of residence", VALUE=frame["VALUE"] / 1000, SCALAR_FACTOR="thousands"
    ).to_csv(index=False)


def sections(data):
    frame = labelled(data, ("unter 1 Jahr", "{} Jahre", "{} Jahre und älter"), ("Frauen", "Männer"))
    parts = [
        f"{sex};;;\n" + wide(rows, "age", "year").to_csv(sep=";", header=False)
        for sex, rows in frame.groupby("sex")
    ]
    return "Sterbefälle nach Alter\n;2000;2001;2002\n" + "".join(parts) + "Quelle: ein Amt"


def spanish(data):
    frame = labelled(data, ("Menos de 1 año", "De {} años", "{} y más años"), "MH").drop(
        columns="exposure"
    )
    frame["deaths"] = [f"{count:,.0f}".replace(",", ".") for count in frame["deaths"]]
    return "Defunciones\n" + frame.set_axis(["Sexo", "Año", "Edad", "Total"], axis=1).to_csv(
        sep=";", index=False
    )


def united_nations(data):
    table = wide(labelled(data), ["sex", "year"], "age").reset_index()
    table.insert(0, "Region, subregion, country or area *", "Isle")
    table.insert(0, "Variant", "Estimates")
    return "Deaths by single age\n" + table.to_csv()


def with_subtotals(data):
    frame = labelled(
        data, ("meno di 1 anno", "{} anni", "{} anni e oltre"), ("femmine", "maschi")
    ).drop(columns="exposure")
    young = frame[frame["age"].isin([f"{age} anni" for age in range(1, 5)])]
    subtotals = (
        young.groupby(["sex", "year"], as_index=False)["deaths"].sum().assign(age="1-4 anni")
    )
    return (
        pd.concat([frame, subtotals])
        .set_axis(["Sesso", "Anno", "Età", "Decessi"], axis=1)
        .to_csv(index=False)
    )


LAYOUTS = [
    eurostat_bulk,
    sdmx,
    pxweb,
    two_header_rows,
    px,
    statistics_canada,
    sections,
    spanish,
    united_nations,
    with_subtotals,
]


def with_partner(folder, data, content, name="download.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    labelled(data).drop(columns="deaths").to_csv(folder / "partner.csv", index=False)
    return folder / name, folder / "partner.csv"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_download_of_deaths(tmp_path, small, layout):
    name = "demo_magec.tsv.gz" if layout is eurostat_bulk else "download.csv"
    content = gzip.compress(layout(small).encode()) if layout is eurostat_bulk else layout(small)
    data = jm.read(with_partner(tmp_path, small, content, name)).select(sex=["female", "male"])
    assert_same_data(data, small, rtol=1e-12)
    assert data.series[0].ages == small.series[0].ages


def who(data):
    rows = []
    for series in data.series:
        sums = np.add.reduceat(series.deaths, [0, 1, *range(5, 90, 5)]).T
        rows += [
            f"4050,,,{year},104,{cause},{1 + (series.sex == 'female')},02,08,0,"
            f"{row[0]},{row[1]},,,,{','.join(map(str, row[2:]))},,,0"
            for year, row in zip(series.years, sums, strict=True)
            for cause in ("AAA", "C50")
        ]
    counts = ",".join(f"Deaths{number}" for number in range(1, 27))
    return "\n".join([f"Country,Admin1,SubDiv,Year,List,Cause,Sex,Frmat,IM_Frmat,{counts}", *rows])


def test_the_whos_groups_meet_single_ages(tmp_path, small):
    with pytest.warns(jm.JaxmortWarning, match="summed to their common 19 age groups"):
        data = jm.read(with_partner(tmp_path, small, who(small)))
    totals = ["deaths", "exposure"]
    np.testing.assert_allclose(data.describe()[totals], small.describe()[totals])


def test_counts_at_the_end_of_the_year_and_deaths_of_unknown_age(tmp_path):
    (tmp_path / "deaths.csv").write_text("age,2001,2002\n60,10,20\n61,30,20\nUnknown,4,0\n")
    (tmp_path / "population 31 December.csv").write_text(
        "age,2000,2001,2002\n60,1000,2000,4000\n61,900,900,700\n"
    )
    with pytest.warns(jm.JaxmortWarning, match="unknown age|adjacent years"):
        (series,) = jm.read(tmp_path).series
    np.testing.assert_allclose(series.deaths, [[11, 20], [33, 20]])
    assert series.exposures.tolist() == [[1500, 3000], [900, 800]]


def test_a_total_under_any_name_is_not_added_to_its_parts(small):
    frame = labelled(small)
    parts = [
        frame.assign(cause=c, deaths=frame["deaths"] * s)
        for c, s in (("A00-Y89", 1), ("C", 0.3), ("I", 0.7))
    ]
    assert_same_data(jm.from_frame(pd.concat(parts), sum_over="cause"), small)


@pytest.mark.parametrize("column", ["mx", "qx", "lx", "dx"])
def test_one_column_of_a_life_table(denmark, column):
    table = jm.life_table(denmark.select(sex="male", years=(2000, 2011)))
    data = jm.from_frame(table[["sex", "year", "age", column]])
    np.testing.assert_allclose(
        jm.life_table(data).query("age < 99")["qx"], table.query("age < 99")["qx"], rtol=1e-4
    )


def test_rates_alone_fit_what_needs_no_counts(denmark, tmp_path):
    counted = denmark.select(sex="male", ages=(30, 98))
    rates = jm.from_frame(
        counted.to_frame().eval("mx = deaths / exposure")[["sex", "year", "age", "mx"]]
    )
    fit, twin = (jm.fit("lee-miller", each) for each in (rates, counted))
    np.testing.assert_allclose(fit.rates()["rate"], twin.rates()["rate"], rtol=1e-7)
    fit.save(tmp_path / "fit")
    assert jm.load(tmp_path / "fit").summary()["deviance"].isna().all()
    assert values(fit.forecast(2020, paths=4).measures(), "life_expectancy")[-1] > 48
    for call in (
        lambda: jm.fit("poisson-lee-carter", rates),
        fit.bootstrap,
        fit.residuals,
        fit.delta,
    ):
        with pytest.raises(jm.JaxmortError, match="has rates alone"):
            call()


def test_impossible_rates_name_their_likely_cause(tmp_path, small):
    frame = labelled(small)
    frame.assign(exposure=frame["exposure"] / 1000).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(jm.JaxmortError, match=r"impossibly high.*thousands"):
        jm.read(tmp_path / "a.csv")
    with pytest.warns(jm.JaxmortWarning, match="impossibly low"):
        jm.from_frame(frame.assign(deaths=frame["deaths"] / 1000))


def test_other_formats(tmp_path, small):
    frame = labelled(small)
    frame.to_parquet(tmp_path / "parts", partition_cols=["sex", "year"])
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for row, cells in enumerate([list(frame.columns), *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "old.xls")
    axes = {"age": np.arange(86.0), "year": np.arange(2000.0, 2003)}
    by_sex = {each.sex: each for each in small.series}
    demogdata = axes | {
        "rate": {sex: each.deaths / each.exposures for sex, each in by_sex.items()},
        "pop": {sex: each.exposures for sex, each in by_sex.items()},
    }
    rdata.write_rda(tmp_path / "demography.rda", {"dk": demogdata})
    for name in ("parts", "old.xls", "demography.rda"):
        assert_same_data(jm.read(tmp_path / name), small, rtol=1e-12)
    men = by_sex["male"]
    initial = {
        "Dxt": men.deaths,
        "Ext": men.exposures + men.deaths / 2,
        "type": "initial",
        "series": "male",
    }
    rdata.write_rds(tmp_path / "stmomo.rds", initial | {"ages": axes["age"], "years": axes["year"]})
    assert_same_data(jm.read(tmp_path / "stmomo.rds"), small.select(sex="male"), rtol=1e-12)


@pytest.mark.parametrize(
    ("cell", "value"), [("C3", "#REF!"), ("C3", "=1+1"), ("XFD1048576", "stray")]
)
def test_a_workbooks_errors_are_refused_and_a_stray_cell_is_harmless(tmp_path, cell, value):
    book = openpyxl.Workbook()
    for row in (["year", "age", "deaths", "exposure"], [2000, 60, 5, 500], [2000, 61, 6, 500]):
        book.active.append(row)
    book.active[cell] = value
    book.save(tmp_path / "a.xlsx")
    if value == "stray":
        assert jm.read(tmp_path / "a.xlsx").series[0].deaths.sum() == 11
    else:
        with pytest.raises(jm.JaxmortError, match="row 3, is not a number"):
            jm.read(tmp_path / "a.xlsx")


def test_sizes_are_checked_before_a_table_is_built(tmp_path, small, monkeypatch):
    (tmp_path / "wide.csv").write_text(
        "year,age,deaths," + ",".join(f"c{n}" for n in range(10_000)) + "\n" * 200_000
    )
    labelled(small).to_parquet(tmp_path / "long.parquet")
    monkeypatch.setattr(options, "MAX_CELLS", 1000)
    for name in ("wide.csv", "long.parquet"):
        with pytest.raises(jm.JaxmortError, match="over the limit"):
            jm.read(tmp_path / name)
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 10**6)
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", 10**6), struct.pack("<I", 10)))
    with pytest.raises(jm.JaxmortError, match="cannot be read"):
        jm.read(path)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("5 bis unter 10 Jahre", (5, 5)),
        ("De 5 a 9 años", (5, 5)),
        ("Y5-9", (5, 5)),
        ("[5,10)", (5, 5)),
        ("5 tot 10 jaar", (5, 5)),
        ("90 lat i więcej", (90, np.inf)),
        ("under one year", (0, 1)),
        ("5 apples", None),
    ],
)
def test_age_labels(label, expected):
    assert parse_age(label) == expected


PIECES = st.sampled_from(
    [*',;\t\n" .-:\\=', "", "2001", "Y_OPEN", "Total", "Männer", "unknown", "qx"]
)


@settings(max_examples=300)
@given(
    st.sampled_from([*LAYOUTS, who]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES), max_size=4),
)
def test_any_damage_gives_data_or_a_clear_error(tmp_path_factory, small, layout, edits):
    text = layout(small if layout is who else small.select(ages=(82, 85)))
    for where, length, piece in edits:
        at = int(where**2 * len(text))
        text = text[:at] + piece + text[at + length :]
    with contextlib.suppress(jm.JaxmortError):
        data = jm.read(with_partner(tmp_path_factory.mktemp("damaged"), small, text, "deaths.csv"))
        assert not any((series.deaths < 0).any() for series in data.series)
