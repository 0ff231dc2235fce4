"""Any part of a layout can be stated, refusals say how, and nothing is left out in silence."""

import bz2
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray

import jaxmort as jm
from tests.data.advice import advice_in, refusal
from tests.helpers import assert_same_data, warnings_of

PLAIN = "year,age,deaths,exposure\n2000,60,5,500\n2000,61,6,400\n"
GOMPERTZ = [(age, round(3e-5 * np.exp(0.1 * age), 6)) for age in range(40, 90)]


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return to_file


def deaths_of(data):
    return {series.name: series.deaths.ravel().tolist() for series in data.series}


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        (PLAIN + "2000,Oldest,9,9\n", ["labels"], {"table total": [5, 6]}),
        (PLAIN + "2000,60,7,500\n", ["rows"], {"table total": [5, 6]}),
        (PLAIN.replace("deaths", "halal"), ["columns"], {"table total": [5, 6]}),
        (PLAIN.replace("age", "kor"), ["columns"], {"table total": [5, 6]}),
        (
            "sex,age,deaths,exposure\n1,1,5,500\n1,2,6,400\n2,1,3,500\n2,2,4,400\n",
            ["labels"],
            {"table male": [5, 6], "table female": [3, 4]},
        ),
        (
            "plan,age,deaths,exposure\nA,60,5,500\nA,61,6,400\nB,60,1,50\nB,61,2,40\n",
            ["where"],
            {"table total": [5, 6]},
        ),
        (
            "age,deaths,deaths,exposure\n60,5,1,500\n61,6,1,400\n",
            ["columns"],
            {"table total": [5, 6]},
        ),
    ],
)
def test_the_advice_of_a_refusal_reads_the_file(write, text, names, expected):
    message = refusal(path := write(text))
    assert f"begins:\n>   1  {text.split(',')[0]}" in message
    assert deaths_of(jm.read(path, **advice_in(message, *names))) == expected


def test_a_table_without_a_header(write):
    path = write("60,5,500\n61,6,400\n")
    header = advice_in(refusal(path), "header")
    columns = {"age": "column 1", "deaths": "column 2", "exposure": "column 3"}
    assert deaths_of(jm.read(path, **header, columns=columns)) == {"table total": [5, 6]}


def test_rows_can_be_stated_for_one_of_several_files(write):
    deaths = write("age,2000\n60,5\n61,6\n60,1\n", "deaths.csv")
    people = write("Title\n\nage,2000\n60,500\n61,400\n", "exposures.csv")
    data = jm.read(deaths, people, rows={"deaths.csv": (2, 3)})
    assert data.to_frame()["exposure"].tolist() == [500, 400]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header": (2, 1)}, "last row of header"),
        ({"header": "one"}, "first row of header"),
        ({"header": (1, 2, 3)}, "one row or a pair"),
        ({"header": 40}, "no rows of data"),
        ({"rows": (1, 3)}, "lie below the header"),
        ({"rows": (9, 12)}, "no data in row 9"),
        ({"where": ["year"]}, "must be a dict"),
        ({"where": {"yaer": 2000}}, "Did you mean 'year'"),
        ({"where": {"year": 1999}}, "Unknown label.*Choices: 2000"),
    ],
)
def test_a_wrong_statement_is_refused(write, options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.read(write(PLAIN), **options)


@pytest.mark.parametrize(
    "options", [{"labels": {"Infnat": 0}}, {"labels": {60: "female"}}, {"header": {"b.csv": 1}}]
)
def test_a_statement_without_effect_is_warned_of(write, options):
    with pytest.warns(jm.JaxmortWarning, match="has no effect"):
        assert deaths_of(jm.read(write(PLAIN), **options)) == {"table total": [5, 6]}


def test_two_columns_that_could_be_the_ages_are_refused(write):
    path = write("entry,exit,qx\n" + "".join(f"{x},{x + 1},{q}\n" for x, q in GOMPERTZ))
    message = refusal(path)
    assert "'entry' and 'exit' could each be the age" in message
    assert jm.read(path, **advice_in(message, "columns")).series[0].ages.first == 40


def test_only_the_column_that_gives_human_rates_is_the_age(write):
    rows = "".join(f"{89 - x},{x},{q}\n" for x, q in GOMPERTZ)
    (series,) = jm.read(write("term,kor,mx\n" + rows)).series
    np.testing.assert_allclose((series.deaths / series.exposures)[:, 0], [q for _, q in GOMPERTZ])
    districts = "".join(f"2000,{n},{90 + n % 7},9000\n" for n in range(1, 96))
    assert "has no age column" in refusal(write("year,district,deaths,exposure\n" + districts))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("age,deaths,exposure,claims\n60,5,500,1.5\n61,6,400,2.5\n", "'claims' are not used"),
        (
            PLAIN + "\nRevised\nyear,age,deaths,exposure,note\n2000,60,1,9,a\n",
            "rows 6-7 is not used",
        ),
        (PLAIN.replace("61", "61+") + "check,ratio,0.83,1.25\n", "rows 4 hold numbers"),
        (
            "age,what,value\n60,mx,0.01\n61,mx,0.02\n60,Births,0\n61,Births,0\n",
            "'Births' are not used",
        ),
        ("age,sex,deaths,exposure\n60,F,5,500\n60,Unknown,1,20\n", "sex is not known"),
    ],
)
def test_what_is_left_out_is_named(write, text, named):
    data, (message,) = warnings_of(lambda: jm.read(write(text)))
    assert named in message
    (series,) = data.series
    assert series.deaths[0, 0] / series.exposures[0, 0] == pytest.approx(0.01)


@pytest.mark.parametrize(
    "text",
    [
        "Males\nage,deaths,exposure\n60,5,500\n61,6,400\n\nFemales\nage,deaths,exposure\n60,3,500\n61,4,400",
        "age,deaths,exposure\nMales\n60,5,500\n61,6,400\nFemales\n60,3,500\n61,4,400",
        "Males,,,,Females,,\nage,Dx,Ex,,age,Dx,Ex\n60,5,500,,60,3,500\n61,6,400,,61,4,400",
        ",,Males,,,Females,\nage,Dx,Ex,mx,Dx,Ex,mx\n60,5,500,0.1,3,500,0.1\n61,6,400,0.1,4,400,0.1",
        "age,deaths_m,deaths_f,exposure_m,exposure_f\n60,5,3,500,500\n61,6,4,400,400",
    ],
)
def test_the_sexes_in_tables_sections_and_blocks(write, text):
    data, messages = warnings_of(lambda: jm.read(write(text)))
    assert (deaths_of(data), messages) == ({"table male": [5, 6], "table female": [3, 4]}, [])


def test_blocks_with_their_own_ages(write):
    folded = write("age,Dx,Ex,age,Dx,Ex\n60,5,500,62,7,300\n61,6,400,,,\n")
    assert deaths_of(jm.read(folded)) == {"table total": [5, 6, 7]}
    sexes = write("Men,,,Women,,\nage,Dx,Ex,age,Dx,Ex\n60,5,500,62,7,300\n61,6,400,63,8,200\n")
    assert [each.ages.first for each in jm.read(sexes).series] == [60, 62]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,age,mx\n(year),(years),(per person)", "2000,{x},{m}"),
        ("year,age,mx\n(1),(2),(3)", "2000,{x},{m}"),
        ("Exported: 2018-11-19\nLife table of 2000\nage,mx", "{x}-{next},{m}"),
        ("year,age,1000 mx", "2000,{x},{thousand}"),
        (",Age,\nYear,,m(x)", "2000,{x},{m}"),
    ],
)
def test_units_numbering_and_shared_ends(write, header, row):
    rows = [row.format(x=x, next=x + 1, m=m, thousand=1000 * m) for x, m in GOMPERTZ]
    table = jm.read(write("\n".join([header, *rows]))).to_frame()
    assert set(table["year"]) == {2000}
    np.testing.assert_allclose(table[["age", "rate"]], GOMPERTZ)


def test_a_word_above_the_ages_hides_none_of_them(write):
    text = ",Males,,Females,\n,Age,,Age,\nYear,60,61,60,61\n2000,0.01,0.02,0.03,0.04"
    rates = jm.read(rates=write(text)).to_frame()["rate"]
    assert rates.tolist() == pytest.approx([0.01, 0.02, 0.03, 0.04])


def test_a_section_with_an_unknown_sex_is_refused(write):
    path = write("age,Dx,Ex\nFerfi\n60,5,500\n61,6,400\nFemales\n60,3,500\n61,4,400")
    data = jm.read(path, **advice_in(refusal(path), "labels"))
    assert deaths_of(data) == {"table male": [5, 6], "table female": [3, 4]}


def test_rates_that_do_not_rise_with_age_are_warned_of(write):
    with pytest.warns(jm.JaxmortWarning, match="do not rise with age"):
        jm.read(write("age,rate\n" + "".join(f"{x},0.02\n" for x, _ in GOMPERTZ)))


def test_dots_for_thousands_in_one_column_only(write):
    path = write(
        "age,deaths,exposure\n80,950,58514\n81,1.200,54097\n82,2.444,50000\n83,2.725,48000"
    )
    data = jm.read(path, **advice_in(refusal(path), "decimal"))
    assert deaths_of(data) == {"table total": [950, 1200, 2444, 2725]}


def test_a_frame_takes_where_and_labels():
    frame = pd.DataFrame({"plan": list("AAB"), "age": ["Baby", 1, 1], "deaths": [5, 6, 7]})
    data = jm.from_frame(frame.assign(exposure=900), where={"plan": "A"}, labels={"Baby": 0})
    assert deaths_of(data) == {"population total": [5, 6]}


def test_rates_in_place_of_deaths_are_refused(write):
    rows = "".join(f"{x},{1000 * q},400000\n" for x, q in GOMPERTZ)
    assert "impossibly low" in refusal(write("age,deaths,exposure\n" + rows))
    path = write("age,mx\n" + "".join(f"{x},{1e5 * q}\n" for x, q in GOMPERTZ))
    assert advice_in(refusal(path), "rate_per") == {"rate_per": 100_000}


def test_a_death_without_exposure_does_not_stop_a_file(write):
    rows = "".join(f"{x},{1e4 * q},{0 if x == 50 else 1e4}\n" for x, q in GOMPERTZ)
    with pytest.warns(jm.JaxmortWarning, match="deaths without exposure in 1 cells.*age 50"):
        (series,) = jm.read(write("age,deaths,exposure\n" + rows)).series
    assert series.observed.ravel().tolist() == [x != 50 for x, _ in GOMPERTZ]


def eurostat(counts, header="DATAFLOW,sex,age,geo,TIME_PERIOD,OBS_VALUE", row="X,F,{},SE,{},{}"):
    rows = [row.format(age, year, n) for year, ages in counts.items() for age, n in ages.items()]
    return "\n".join([header, *rows])


FINE, COARSE = {"Y97": 9, "Y98": 6, "Y_OPEN": 2}, {"Y97": 9, "Y_OPEN": 12}
PEOPLE = "sex,age,2000,2001,2002\n" + "".join(f"F,{x},40,40,40\n" for x in (97, 98, "99+"))


@pytest.mark.parametrize(
    ("years", "message", "expected"),
    [
        (
            (COARSE, FINE, FINE),
            "divided as in the nearest year.*2000",
            [[9] * 3, [9, 6, 6], [3, 2, 2]],
        ),
        ((COARSE, COARSE, FINE), "summed to those.*2002", [[9] * 3, [12, 12, 8]]),
    ],
)
def test_a_coarse_year_does_not_coarsen_most_others(write, years, message, expected):
    deaths = write(eurostat(dict(enumerate(years, 2000))), "deaths.csv")
    with pytest.warns(jm.JaxmortWarning, match=message):
        (series,) = jm.read(deaths, write(PEOPLE, "exposures.csv")).series
    assert series.deaths.tolist() == expected


@pytest.mark.parametrize(
    ("ages", "form"),
    [
        (("97 years", "98 years", "Open-ended age class"), {"row": "X,Females,{},Sweden,{},{}"}),
        (
            ("Y97:97 years", "Y98:98 years", "Y_OPEN:Open"),
            {"row": "X,F:Females,{},SE:Sweden,{},{}"},
        ),
        (
            tuple(FINE),
            {
                "header": "STRUCTURE_ID,sex,Sex,age,Age class,geo,TIME_PERIOD,Time,OBS_VALUE",
                "row": "X,F,Females,{},words,SE,{},,{}",
            },
        ),
    ],
)
def test_eurostats_labels(write, ages, form):
    counts = {year: dict(zip(ages, FINE.values(), strict=True)) for year in range(2000, 2003)}
    deaths = write(eurostat(counts, **form), "deaths.csv")
    (series,) = jm.read(deaths, write(PEOPLE, "exposures.csv")).series
    assert (series.deaths[:, 0].tolist(), str(series.ages)) == ([9, 6, 2], "97-99+")


def test_a_backslash_alone_is_not_eurostats(write):
    path = write("Age\\Year,2000,2001\n60,0.01,0.011\n61,0.02,0.021\n", "mx.csv")
    assert jm.read(path).to_frame()["rate"].tolist() == pytest.approx([0.01, 0.02, 0.011, 0.021])


@pytest.mark.parametrize("whole", ["B000", "C001", "1000"])
def test_the_whos_zips_codes_and_years_without_ages(tmp_path, whole):
    def table(stem, labels, rows):
        header = f"Country,Year,{labels}Sex,Frmat," + ",".join(f"{stem}{n}" for n in range(1, 27))
        return "\n".join([header, *(",".join(map(str, row)) for row in rows)])

    deaths = [
        [1, y, "UE1", c, 1, "00", 0, *[n] * 24, 0]
        for y in (2000, 2001)
        for c, n in ((whole, 8), ("UE02", 1))
    ]
    people = [[1, 2000, 1, "00", 0, *[900] * 24, 0], [1, 2001, 1, "09", 9000, *[""] * 25]]
    for name, text in (
        ("Morticd10", table("Deaths", "List,Cause,", deaths)),
        ("pop", table("Pop", "", people)),
    ):
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            archive.writestr(name, text)
    with pytest.warns(jm.JaxmortWarning, match="no ages: 1 in 2001"):
        (series,) = jm.read(tmp_path.glob("*.zip")).series
    assert (series.years.tolist(), series.deaths.sum(), str(series.ages)) == ([2000], 192, "0-95+")


PX = """CHARSET="ANSI";
CODEPAGE="windows-1250";
CONTENTS="Death rates";
STUB="region","age";
HEADING="year";
VALUES("region")="Łódź and "
"around";
VALUES("age")="60","61","62";
VALUES("year")="2000","2001";
CODES("age")="a","b","c";
"""


@pytest.mark.parametrize(
    ("data", "last"),
    [
        ('DATA=\n0.01 "......."\n0.02 0.03\n"....." 0.04;', [np.nan, 0.04]),
        (
            'KEYS("region")=VALUES;\nKEYS("age")=CODES;\nDATA=\n'
            '"Łódź and around","b",0.02 0.03\n"Łódź and around","a",0.01 "......";',
            [0, 0],
        ),
    ],
)
def test_pc_axis(write, data, last):
    path = write((PX + data).encode("cp1250"), "table.px")
    (series,), messages = warnings_of(lambda: jm.read(path).series)
    assert (series.population, messages) == ("Łódź and around", [])
    expected = [[0.01, np.nan], [0.02, 0.03], last]
    np.testing.assert_allclose(series.deaths / series.exposures, expected)


def test_bzip2_at_any_level(write):
    assert deaths_of(jm.read(write(bz2.compress(PLAIN.encode(), 1), "a.csv.bz2"))) == {
        "a total": [5, 6]
    }


def test_an_open_document_counts_only_its_filled_cells(tmp_path):
    def row(cells, repeat=1):
        return f'<t:table-row t:number-rows-repeated="{repeat}">{"".join(cells)}</t:table-row>'

    def cell(text, repeat=1):
        return (
            f'<t:table-cell t:number-columns-repeated="{repeat}"><x:p>{text}</x:p></t:table-cell>'
        )

    def read(*rows):
        spaces = " ".join(
            f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
            for key, name in (("t", "table"), ("x", "text"))
        )
        with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
            archive.writestr("content.xml", f"<t:table {spaces}>{''.join(rows)}</t:table>")
        return jm.read(tmp_path / "table.ods")

    table = [row(map(cell, line.split(","))) for line in PLAIN.splitlines()]
    far = [row([cell("", 1024)], 1_000_000), row([cell("", 16_000), cell("stray")])]
    assert deaths_of(read(*table, *far)) == {"table total": [5, 6]}
    with pytest.raises(jm.JaxmortError, match="over the limit"):
        read(*table, row([cell("1", 1024)], 1_000_000))


def test_rs_lists_and_arrays(tmp_path, denmark, monkeypatch):
    small = denmark.select(open_age=85, years=(2000, 2002))
    ages = [*map(str, range(85)), "85+"]
    axes = {"dim_0": ["female", "male"], "dim_1": ages, "dim_2": ["2000", "2001", "2002"]}
    arrays = {
        name: xarray.DataArray([getattr(each, name) for each in small.series], axes)
        for name in ("deaths", "exposures")
    }
    men = small.select(sex="male", ages=(0, 84)).series[0]
    bare = {"Dx": men.deaths, "Ex": men.exposures, "ages": men.ages.starts, "years": men.years}
    rdata.write_rda(tmp_path / "a.rda", {"men": bare})
    assert_same_data(jm.read(tmp_path / "a.rda"), small.select(sex="male", ages=(0, 84)))
    # The library reads dimnames into such arrays, but cannot write them.
    monkeypatch.setattr(rdata.conversion, "convert", lambda _: {"dk": arrays})
    assert_same_data(jm.read(tmp_path / "a.rda"), small)
