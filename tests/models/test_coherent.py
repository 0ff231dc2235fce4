import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.ages import Ages
from jaxmort.demography.rotation import positive_pattern, rotated_pattern, ultimate_pattern
from jaxmort.demography.whole_table import Reading
from jaxmort.forecasting.steering import matched_log_rates
from tests.helpers import values

GROUPS = {
    "GBRTENW_sexes": ("sex", {"population": "GBRTENW"}),
    "males3": ("population", {"population": ["GBRTENW", "ITA", "ESP"], "sex": "male"}),
}


@pytest.fixture(scope="module")
def recent(hmd):
    return hmd.select(years=(1970, 2018), open_age=100)


@pytest.fixture(scope="module")
def unequal(adults):
    early = adults.select(years=(1974, 2004)).to_frame().assign(population="early")
    late = adults.select(years=(1985, 2012)).to_frame().assign(population="late")
    late["exposure"] /= 1.5
    return jm.fit(jm.model("li-lee", across="all"), jm.from_frame(pd.concat([early, late])))


def expectancy(result, year):
    return (
        result.measures()
        .query("measure == 'life_expectancy' and year == @year")["value"]
        .to_numpy()
    )


@pytest.mark.parametrize("method", ["poisson", "svd"])
@pytest.mark.parametrize("group", GROUPS)
def test_li_lee_against_the_reference(recent, reference, group, method):
    expected = reference("peers/lilee_summary").query("group == @group and variant == @method")
    across, selection = GROUPS[group]
    fit = jm.fit(jm.model("li-lee", across=across, method=method), recent.select(**selection))
    assert (fit.summary()["deviance"].to_numpy() <= expected["deviance"] * (1 + 1e-7)).all()
    settles = expected["ar_slope"].to_numpy() < 1
    errors = (
        expectancy(fit.forecast(2038, paths=200, published=True), 2038) - expected["e0_2038_fitted"]
    )
    assert errors[settles].abs().max() < 0.1
    kappa = values(fit.forecast(2400, paths=2, published=True).parameters(), "kappa").reshape(
        len(expected), -1
    )
    assert np.abs(np.diff(kappa[:, -2:])).max() < 1e-3


@pytest.mark.slow
def test_product_ratio_against_the_reference(recent, reference):
    forecast = jm.fit("product-ratio", recent.select(population="GBRTENW")).forecast(
        2068, paths=200, published=True
    )
    expected = reference("peers/product_ratio_expectancy")
    for (year, _), rows in expected.groupby(["year", "smoothed"]):
        np.testing.assert_allclose(expectancy(forecast, year), rows["e0"], atol=0.5)


def test_the_common_trend_does_not_jump_where_a_series_begins_or_ends(unequal, adults):
    common = unequal.parameters().query("parameter == 'kappa_common'").groupby("year")["value"]
    assert common.std().max() == 0
    balanced = values(jm.fit("li-lee", adults).select(sex="male").parameters(), "kappa_common")
    np.testing.assert_allclose(common.mean(), balanced, atol=0.03 * np.ptp(balanced))


def test_a_group_shares_its_paths_and_its_replicates(unequal):
    for result in (
        unequal.forecast(2020, paths=4),
        unequal.forecast(2020, refits=2, paths=2),
        unequal.bootstrap(4),
    ):
        draws = result.draws("parameters").query("parameter == 'kappa_common'")
        assert draws.groupby(["year", "draw"])["value"].std().max() == 0
        assert draws[draws["year"] == draws["year"].max()]["value"].nunique() == 4


def test_selecting_and_saving_change_no_number(unequal, tmp_path):
    choice = {"population": "early", "sex": "male"}
    unequal.select(**choice).save(tmp_path / "one")
    for run in (
        lambda fit: fit.forecast(2020, paths=4, shock_years=[1990]),
        lambda fit: fit.bootstrap(4),
    ):
        expected = run(unequal).select(**choice).measures()
        for one in (unequal.select(**choice), jm.load(tmp_path / "one")):
            pd.testing.assert_frame_equal(run(one).measures(), expected, rtol=1e-9)


@pytest.mark.slow
def test_the_delta_method_counts_the_whole_groups_deaths(denmark):
    fit = jm.fit("li-lee", denmark.select(ages=(60, 90), years=(2003, 2012))).select(sex="male")
    errors = values(fit.delta("parameters"), "kappa_common", "std_error")
    draws = fit.bootstrap(300).draws("parameters").query("parameter == 'kappa_common'")
    np.testing.assert_allclose(errors, draws.groupby("year")["value"].std(), rtol=0.15)


def test_mistakes_in_a_group_are_named_and_a_failed_series_stays_alone(adults):
    with pytest.raises(jm.JaxmortError, match="alone in its group"):
        jm.fit("li-lee", adults.select(sex="male"))
    frame = adults.to_frame()
    with pytest.raises(jm.JaxmortError, match="same ages"):
        jm.fit("li-lee", jm.from_frame(frame.query("sex == 'male' or age < 90")))
    empty = frame.assign(population="empty", deaths=np.nan).query("sex == 'male'")
    with pytest.warns(jm.JaxmortWarning, match="1 no_data"):
        fit = jm.fit(jm.model("li-lee", across="all"), jm.from_frame(pd.concat([frame, empty])))
    np.testing.assert_allclose(
        fit.summary()["deviance"][:2], jm.fit("li-lee", adults).summary()["deviance"]
    )
    assert fit.forecast(2015, paths=4).status()["n_failed"].tolist() == [0, 0, 4]


def test_the_sexes_shocks_get_the_correlation_of_their_past(adults):
    fit = jm.fit("poisson-lee-carter", adults)
    past = np.corrcoef(np.diff(values(fit.parameters(), "kappa").reshape(2, -1)))[0, 1]
    for correlate, expected in ((False, 0), (True, past)):
        draws = fit.forecast(2030, paths=4000, correlate_sexes=correlate).draws("parameters")
        ends = draws.query("parameter == 'kappa' and year == 2030")["value"].to_numpy()
        assert np.corrcoef(ends.reshape(2, -1))[0, 1] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("width", [1, 5])
def test_the_uns_rotation_and_steering(reference, width):
    given = reference("peers/mortcast_parameters").query("width == @width")
    ages, pattern = Ages.from_starts(given["age"], np.inf), given["b"].to_numpy()
    np.testing.assert_allclose(ultimate_pattern(pattern, ages), given["b_ultimate"], rtol=1e-6)
    for level, rows in reference("peers/mortcast_rotation").query("width == @width").groupby("e0"):
        np.testing.assert_allclose(
            rotated_pattern(pattern, ages, np.array([level]))[:, 0], rows["b"], rtol=1e-6
        )
    if width == 1:
        targets = (
            reference("peers/mortcast_summary")
            .query("width == 1 and rotate")
            .pivot_table("e0_target", "year", "sex")
        )
        turned = rotated_pattern(pattern, ages, targets.mean(axis=1).to_numpy())
        start, wanted = given[["a_female"]].to_numpy(), targets["female"].to_numpy()
        rates = np.exp(matched_log_rates(Reading(ages), np.zeros(()), start, turned, wanted))
        expected = reference("peers/mortcast_rates").query(
            "width == 1 and rotate and sex == 'female'"
        )
        np.testing.assert_allclose(rates.ravel("F"), expected["rate"], rtol=5e-3)
    assert positive_pattern(np.array([2.0, -1, 1])).tolist() == [0.5, 0.25, 0.25]


def test_the_coherent_extension(recent, reference):
    single = recent.select(population="GBRTENW", years=[1970, 2000, 2018])
    frame = single.to_frame().drop(columns="age_width")
    frame["age"] = np.where(frame["age"] < 5, np.minimum(frame["age"], 1), frame["age"] // 5 * 5)
    grouped = jm.from_frame(
        frame.groupby(["population", "sex", "year", "age"], as_index=False).sum()
    )
    for width, data in ((1, single), (5, grouped)):
        table = jm.life_table(data, "un").query("age in (100, 110, 130)")["mx"]
        expected = (
            reference("peers/cokannisto").query(f"width == {width}").sort_values(["sex", "year"])
        )
        np.testing.assert_allclose(
            table, expected.filter(like="rate").to_numpy().ravel(), rtol=1e-6
        )


def test_a_forecast_follows_a_given_life_expectancy(denmark):
    fit = jm.fit("poisson-lee-carter", denmark)
    paths = {"female": {2050: 87, 2080: 92}, "male": {2050: 84, 2080: 90}}
    plain, turned = (
        fit.forecast(2090, paths=20, life_expectancy=paths, rotate=r) for r in (False, True)
    )
    for forecast in (plain, turned):
        np.testing.assert_allclose(
            [expectancy(forecast, y) for y in (2050, 2080)], [[87, 84], [92, 90]], atol=2e-3
        )
    children = [each.rates().query("year == 2080 and age == 5")["rate"] for each in (plain, turned)]
    assert (children[1] > children[0]).all()
    old = plain.rates(extend_to=120, extension="coherent").query(
        "year == 2080 and age in (110, 111)"
    )
    slopes = np.diff(old.eval("log(rate / (1 - rate))").to_numpy().reshape(2, 2))
    assert slopes[0] == pytest.approx(slopes[1], rel=5e-3)
    with pytest.raises(jm.JaxmortError, match="No rates"):
        fit.forecast(2050, paths=2, life_expectancy={2050: 8700})
