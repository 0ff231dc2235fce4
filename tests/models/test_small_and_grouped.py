from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmort as jm
from jaxmort.ages import Ages
from tests.helpers import simulated, values

GROUPS = Ages.from_starts([0, 1, *range(5, 90, 5)], np.inf)


def in_groups(data, groups=GROUPS):
    def summed(series):
        holding = groups.holding(series.ages)
        return replace(
            series,
            ages=groups,
            deaths=holding @ series.deaths,
            exposures=holding @ series.exposures,
        )

    return jm.MortalityData(tuple(map(summed, data.series)))


def log_errors(found, truth):
    a, b = (each.to_frame().query("age < 100").eval("deaths / exposure") for each in (found, truth))
    return np.abs(np.log(a[b > 0] / b[b > 0]))


@pytest.mark.parametrize(("variant", "single"), [("offset_single", True), ("counts_both", False)])
def test_ungrouping_beats_the_reference_and_keeps_the_totals(hmd, reference, variant, single):
    summary, errors = reference("peers/pclm_summary"), []
    for row in summary.query("variant == @variant").itertuples():
        truth = hmd.select(population=row.population, sex=row.sex, years=row.year)
        found = jm.ungroup(in_groups(truth), exposures=truth if single else None)
        pd.testing.assert_frame_equal(in_groups(found).to_frame(), in_groups(truth).to_frame())
        own = log_errors(found, truth)
        errors.append([own.mean(), own[own.index < 5].mean()])
    whole, young = np.mean(errors, axis=0)
    assert whole < 0.9 * summary.query("variant == @variant")["mae_log_0_99"].mean()
    assert young < summary.query("variant == 'flat'")["mae_log_0_4"].mean()


def test_ungrouping_takes_zeros_and_the_exposures_that_were_read(denmark, tmp_path):
    truth = denmark.select(sex="female", years=2012)
    cells = in_groups(truth).to_frame().drop(columns="exposure")
    cells.assign(deaths=cells["deaths"].where(cells["age"] != 5, 0)).to_csv(
        tmp_path / "a.csv", index=False
    )
    truth.to_frame().drop(columns="deaths").to_csv(tmp_path / "b.csv", index=False)
    (found,) = jm.ungroup(jm.read(tmp_path), last_age=99).series
    np.testing.assert_allclose(found.exposures, truth.series[0].exposures)
    assert (found.deaths[5:10] == 0).all()
    with pytest.raises(jm.JaxmortError, match=r"jaxmort\.ungroup"):
        jm.fit("sse", jm.read(tmp_path))
    with pytest.raises(jm.JaxmortError, match="overlaps"):
        jm.from_arrays(np.ones(3), np.full(3, 99), ["0-9", "5-14", "15+"], 2000)


def test_the_grouped_likelihood_recovers_the_hazard_at_single_ages():
    ages = np.arange(40, 120)
    hazard = np.exp((ages + 0.5 - 82) / 9) / 9
    lived = 1e7 * np.exp(hazard - hazard.cumsum()) * -np.expm1(-hazard) / hazard
    data = in_groups(
        jm.from_arrays(hazard * lived, lived, ages, 2000),
        Ages.from_starts(range(40, 95, 10), np.inf),
    )
    law = jm.fit(jm.model("gompertz", evaluate_at="group"), data, chunk_size=4)
    np.testing.assert_allclose(law.parameters()["value"], [82, 9], rtol=1e-7)
    spline = jm.fit(jm.model("p-spline", grouped=True), data, chunk_size=4)
    np.testing.assert_allclose(np.diff(spline.parameters()["value"][:-1], 2), 0, atol=1e-5)
    np.testing.assert_allclose(spline.rates()["rate"], law.rates()["rate"], rtol=1e-6)


@pytest.mark.parametrize("method", ["topals", "topals_grouped", "brass_poisson"])
def test_relational_models_against_the_reference(reference, method):
    given = reference("peers/relational_schedules")
    expected = reference("peers/relational_parameters").query("method == @method")
    data = jm.from_arrays(given["deaths"], given["exposure"], given["age"], 2015)
    if "grouped" in method:
        data = in_groups(data, Ages.from_starts([0, 1, *range(5, 100, 5)]))
    fit = jm.fit(jm.model(method.split("_")[0], standard=given["log_standard"]), data, chunk_size=4)
    np.testing.assert_allclose(fit.parameters()["value"], expected["value"], atol=1e-5)
    if "topals" in method:
        np.testing.assert_allclose(fit.parameters()["std_error"], expected["se"], atol=1e-5)
    with pytest.raises(jm.JaxmortError, match="standard has 50 log rates"):
        jm.fit(jm.model("topals", standard=given["log_standard"][:50]), data)


@pytest.mark.parametrize("shared", [True, False])
def test_a_towns_forecast_follows_its_standard(denmark, tmp_path, shared):
    nation = denmark.select(sex="female", years=(1990, 2012))
    (series,) = nation.series
    rates = 1.3 * series.deaths / series.exposures
    town = simulated(rates, series.exposures / 50, range(100), first_year=1990, sex="female")
    model = jm.model("topals", standard=nation, shared=shared)
    jm.fit(model, town.select(years=(1990, 2008), open_age=99), chunk_size=32).save(
        tmp_path / "fit"
    )
    ours = (
        jm.load(tmp_path / "fit")
        .forecast(2030, refits=8, paths=10, published=True)
        .rates()
        .query("year == 2030 and 60 <= age < 90")
    )
    theirs = (
        jm.fit(jm.model("p-spline", segments=33), nation, chunk_size=32)
        .forecast(2030, published=True)
        .rates()
        .query("year == 2030 and 60 <= age < 90")
    )
    assert np.mean(ours["rate"].to_numpy() / theirs["rate"].to_numpy()) == pytest.approx(
        1.3, abs=0.06
    )
    with pytest.raises(jm.JaxmortError, match="cannot be summed"):
        jm.fit(jm.model("topals", standard=nation.select(ages=(0, 80))), town)


def test_the_negative_binomial_against_statsmodels():
    ages, random = np.arange(40.0, 90), np.random.default_rng(0)
    rates = np.exp((ages - 85) / 10) / 10 * random.gamma(100, 0.01, 50)
    data = simulated(rates[:, None], 1e6, ages)
    fit = jm.fit(jm.model("gompertz", likelihood="negative-binomial"), data, chunk_size=4)
    theirs = sm.NegativeBinomial(
        data.series[0].deaths[:, 0], sm.add_constant(ages), exposure=np.full(50, 1e6)
    ).fit(method="newton", disp=0, start_params=[-10.8, 0.1, 0.01])
    table = fit.parameters()
    np.testing.assert_allclose(
        [1 / values(table, "c")[0], values(table, "dispersion")[0]], theirs.params[1:], rtol=1e-5
    )
    plain = jm.fit("gompertz", data, chunk_size=4)
    gain = (
        theirs.llf
        - sm.Poisson(theirs.model.endog, theirs.model.exog, exposure=np.full(50, 1e6))
        .fit(disp=0)
        .llf
    )
    assert (plain.summary()["deviance"] - fit.summary()["deviance"]).item() == pytest.approx(
        2 * gain, rel=1e-6
    )
    slopes = 1 / values(fit.bootstrap(200, chunk_size=64).draws("parameters"), "c")
    assert slopes.std() == pytest.approx(theirs.bse[1], rel=0.15)
    with pytest.raises(jm.JaxmortError, match="no negative binomial form"):
        jm.model("lee-carter", likelihood="negative-binomial")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson-lee-carter", "m7", "p-spline"])
def test_the_dispersion_of_a_surface_is_found_and_saved(name, tmp_path):
    ages, random = np.arange(55, 90), np.random.default_rng(1)
    rates = (
        np.exp((ages[:, None] - 85) / 10 - 0.02 * np.arange(30))
        / 10
        * random.gamma(400, 1 / 400, (35, 30))
    )
    jm.fit(
        jm.model(name, likelihood="negative-binomial"), simulated(rates, 1e6, ages), chunk_size=32
    ).save(tmp_path / "fit")
    fit = jm.load(tmp_path / "fit")
    assert set(fit.status()["status"]) == {"converged"}
    assert values(fit.parameters(), "dispersion").mean() == pytest.approx(1 / 400, rel=0.25)
    assert fit.residuals()["residual"].std() == pytest.approx(1, abs=0.05)
    assert np.isfinite(fit.forecast(1990, paths=4).rates()["rate"]).all()


def test_an_observed_life_expectancy_has_chiangs_interval(denmark):
    data = denmark.select(sex="male", years=2012, open_age=95)
    table, deaths = jm.life_table(data, level=0.95), data.series[0].deaths[:, 0]
    weights = (table["lx"] / 1e5 * (1 - table["ax"] + table["ex"].shift(-1))) ** 2
    variance = (weights * table["qx"] ** 2 * (1 - table["qx"]) / deaths).sum()
    assert table["ex_upper"][0] - table["ex_lower"][0] == pytest.approx(
        2 * 1.96 * variance**0.5, rel=0.08
    )


def test_a_surface_is_ungrouped_with_its_cohorts(hmd):
    """The small cohorts of 1915-1919 passed 85 in these years."""
    truth = hmd.select(population="FRATNP", sex="female", years=(1990, 2010))
    grouped = in_groups(truth)
    whole, alone = jm.ungroup(grouped).select(years=2005), jm.ungroup(grouped.select(years=2005))
    true = truth.select(years=2005).series[0].exposures[85:95]
    errors = [np.abs(each.series[0].exposures[85:95] / true - 1).mean() for each in (whole, alone)]
    assert errors[0] < errors[1] / 1.5
    pd.testing.assert_frame_equal(
        in_groups(whole).to_frame(), grouped.select(years=2005).to_frame()
    )


@pytest.mark.slow
def test_a_grouped_surface_recovers_a_plane_of_log_hazards():
    ages, years = np.arange(40, 120), np.arange(2000, 2012)
    hazard = np.exp((ages[:, None] + 0.5 - 82) / 9 - 0.02 * (years - 2000)) / 9
    lived = 1e6 * np.exp(hazard - hazard.cumsum(axis=0)) * -np.expm1(-hazard) / hazard
    groups = Ages.from_starts(range(40, 95, 10), np.inf)
    data = in_groups(jm.from_arrays(hazard * lived, lived, ages, years), groups)
    fit = jm.fit(jm.model("p-spline-2d", grouped=True), data)
    coefficients = fit.estimates[0].parameters["coefficient"]
    np.testing.assert_allclose(np.diff(coefficients, axis=1), -0.02, atol=1e-5)
    np.testing.assert_allclose(np.diff(coefficients, 2, axis=0), 0, atol=1e-5)
    assert fit.summary()["deviance"].item() < 1e-4


def towns(ages):
    """Of any size, far from the standard, with gaps, with one death and with none."""
    random, standard = np.random.default_rng(0), np.log(3e-4 + 3e-5 * np.exp(0.095 * ages))
    exposures = 10 ** random.uniform(0, 6, 24) * random.uniform(0.2, 1, (len(ages), 24))
    offsets = random.normal(0, 2, 24) + random.normal(0, 2, 24) * np.sin(ages / 20)[:, None]
    deaths = 1.0 * random.poisson(exposures * np.exp(standard[:, None] + offsets))
    deaths[:, :2], deaths[5, 1], deaths[:25, 2], exposures[10:, 3] = 0, 1, np.nan, 0
    return standard, deaths, exposures


@pytest.mark.parametrize("ages", [np.arange(105), np.arange(60, 90)])
def test_topals_in_a_batch_is_the_penalised_maximum(ages):
    standard, deaths, exposures = towns(ages)
    model = jm.model("topals", standard=standard)
    found = jm.estimate(model, deaths, exposures, ages, np.arange(24))
    assert list(found.status[:2]) == [jm.Status.NO_DATA, jm.Status.WEAK]
    hats = np.array([np.interp(ages, (0, 1, 10, 20, 40, 70, 99), row) for row in np.eye(7)])
    rough = np.diff(np.eye(7), axis=0)
    for town in np.flatnonzero(np.nansum(deaths * exposures, axis=0)):
        kept, penalty = (exposures[:, town] > 0) & (deaths[:, town] >= 0), 2 * rough.T @ rough
        point = np.array([found.parameters[name][town] for name in model.neutral])
        means = (exposures[:, town] * np.exp(standard + point @ hats))[kept]
        information = hats[:, kept] * means @ hats[:, kept].T
        score = hats[:, kept] @ (deaths[kept, town] - means) - penalty @ point
        assert np.abs(np.linalg.solve(information + penalty, score)).max() < 1e-6
        ed = np.trace(np.linalg.solve(information + penalty, information))
        assert found.ed[town] == pytest.approx(ed, rel=1e-8)


def test_topals_has_first_and_second_derivatives():
    ages = np.arange(100)
    standard, deaths, exposures = towns(ages)
    model, change = jm.model("topals", standard=standard), deaths * np.cos(ages / 9)[:, None]

    def result(by):
        found = jm.estimate(
            model, deaths + by * np.nan_to_num(change), exposures, ages, np.arange(24)
        )
        return jnp.nansum(found.parameters["offset_40"] + found.ed)

    first, second = jax.jit(jax.grad(result)), jax.grad(jax.grad(result))
    np.testing.assert_allclose(first(0.0), (result(1e-3) - result(-1e-3)) / 2e-3, rtol=1e-4)
    np.testing.assert_allclose(second(0.0), (first(1e-3) - first(-1e-3)) / 2e-3, rtol=1e-4)


@pytest.mark.slow
def test_rates_alone_are_ungrouped_with_the_weights_of_their_life_table(shared):
    grouped = jm.read(shared / "data/layouts/rates/mxF5.txt")
    single = jm.ungroup(grouped)
    assert not single.series[0].counted
    assert single.series[0].ages.single_years
    assert values(jm.measures(single), "life_expectancy")[-1] == pytest.approx(84.73, abs=0.05)
