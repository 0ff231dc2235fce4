import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from tests.helpers import assert_same_data


def test_the_sample(denmark):
    frame = denmark.to_frame()
    assert list(frame.columns[:6]) == ["population", "sex", "year", "age", "deaths", "exposure"]
    assert len(frame) == 7800
    assert frame.query("sex == 'male' and year == 1974 and age == 0")["deaths"].item() == 459
    assert "Statistics Denmark" in denmark.credit


def test_a_frame_reads_back_in_any_order(denmark):
    frame = denmark.to_frame().sample(frac=1, random_state=0)
    again = jm.from_frame(frame).select(sex=["female", "male"])
    assert_same_data(again, denmark)
    assert again.series[0].ages == denmark.series[0].ages


def test_ages_cut_and_open_age_folds(denmark):
    whole = denmark.series[0]
    cut, folded = denmark.select(ages=(30, 90)).series[0], denmark.select(open_age=90).series[0]
    assert (str(cut.ages), str(folded.ages)) == ("30-90", "0-90+")
    np.testing.assert_array_equal(cut.deaths[-1], whole.deaths[90])
    np.testing.assert_allclose(folded.exposures.sum(axis=0), whole.exposures.sum(axis=0))


def test_total_adds_the_sexes(denmark):
    (total,) = denmark.select(sex="total").series
    np.testing.assert_array_equal(total.deaths, sum(each.deaths for each in denmark.series))


def test_years_as_a_range_a_list_and_an_exclusion(denmark):
    assert denmark.select(years=(2010, None)).series[0].years.tolist() == [2010, 2011, 2012]
    assert denmark.select(years=[1980, 1990]).series[0].years.tolist() == [1980, 1990]
    series = denmark.select(exclude_years=[1975]).series[0]
    assert series.observed.any(axis=0)[:3].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"population": "DKN"}, "Did you mean 'DNK'"),
        ({"sex": "females"}, "Did you mean 'female'"),
        ({"years": (1800, 1900)}, "empty.*1974-2012"),
        ({"ages": (60, 50)}, "empty"),
        ({"ages": "30-110"}, "must be a number"),
        ({"population": []}, "empty"),
        ({"open_age": 120}, "does not start an age group"),
    ],
)
def test_bad_selections(denmark, choice, message):
    with pytest.raises(jm.JaxmortError, match=message):
        denmark.select(**choice)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", -1, "negative deaths"),
        ("exposure", -1, "negative exposure"),
        ("exposure", 0, "deaths without exposure"),
        ("deaths", np.inf, "infinite deaths"),
    ],
)
def test_impossible_cells_are_named(denmark, column, value, message):
    frame = denmark.to_frame()
    frame.loc[150, column] = value
    with pytest.raises(jm.JaxmortError, match=f"{message} for DNK female, year 1975, age 50"):
        jm.from_frame(frame)


def test_duplicate_rows(denmark):
    frame = denmark.to_frame()
    with pytest.raises(jm.JaxmortError, match="duplicate rows for year 1974, age 3"):
        jm.from_frame(pd.concat([frame, frame.iloc[[3]]]))


def test_an_absent_age_is_missing_not_a_wider_group(denmark):
    with pytest.warns(jm.JaxmortWarning, match="no row"):
        series = jm.from_frame(denmark.to_frame().query("age != 50")).series[0]
    assert series.ages.single_years
    assert np.isnan(series.deaths[50]).all()


def test_arrays():
    data = jm.from_arrays([1.5, 2, 3], [10, 10, 2], ["0", "1-4", "5+"], 2000)
    assert data.to_frame()["age_width"].tolist() == [1, 4, np.inf]
    with pytest.raises(jm.JaxmortError, match=r"shape \(2, 3\)"):
        jm.from_arrays(np.ones((2, 3)), np.ones((2, 3)), [0, 1, 2], [2000, 2001])
