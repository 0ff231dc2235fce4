import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxmort as jm
from jaxmort import functions
from tests.helpers import simulated, values

PRESETS = {
    "plat2": ("plat", {"terms": 2}),
    "plat3": ("plat", {}),
    "rh_approx": ("renshaw-haberman", {}),
    "rh": ("renshaw-haberman", {"cohort_trend": True}),
}
QUICK = [("m7", "log"), ("m7", "logit")]
SLOW = [(name, "log") for name in ("lc", "apc", "cbd", "m6", "m8", *PRESETS)]
SLOW += [("lc", "logit"), ("cbd", "logit")]


@pytest.fixture(scope="module")
def england(paper_data):
    return paper_data("GBRTENW").select(ages=(55, 89))


@pytest.fixture(scope="module")
def elderly(denmark):
    return denmark.select(sex="male", ages=(55, 89))


@pytest.fixture(scope="module")
def m7(elderly):
    return jm.fit(jm.model("m7", link="logit"), elderly)


def on_scale(rates, link):
    return rates / (1 + rates / 2) if link == "logit" else rates


@pytest.mark.parametrize(
    ("name", "link"), [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)]
)
def test_against_stmomo(england, reference, name, link):
    def theirs(table):
        rows = reference(f"peers/gapc_{table}")
        return rows[(rows["model"] == name) & (rows["link"] == link)]

    preset, options = PRESETS.get(name, (name, {}))
    options = options | {"link": link, "clip": 3}
    fit = jm.fit(jm.gapc(**options) if name == "lc" else jm.model(preset, **options), england)
    summary, expected = fit.summary().iloc[0], theirs("summary").iloc[0]
    assert fit.status()["status"].item() == "converged"
    assert summary["ed"] == expected["npar"]
    assert summary["bic"] == pytest.approx(summary["deviance"] + np.log(1773) * expected["npar"])
    assert (fit.residuals()["residual"] ** 2).sum() == pytest.approx(summary["deviance"])
    # StMoMo stops short of this maximum; the reference's joint scoring reaches it.
    short = name == "rh_approx"
    best = 2886.6604 if short else expected["deviance"]
    assert summary["deviance"] == pytest.approx(best, rel=1e-7)

    table = fit.parameters()
    for parameter, rows in theirs("parameters").groupby("parameter"):
        own = parameter.replace("kappa", "kappa_") if "kappa" not in set(table["parameter"]) else 0
        ours = values(table, own or parameter.rstrip("1"))
        size = rows["value"].abs().max()
        np.testing.assert_allclose(ours, rows["value"], atol=size * (2e-2 if short else 1e-5))

    if short:
        given = {
            key: rows["value"].to_numpy() for key, rows in theirs("parameters").groupby("parameter")
        }
        given["kappa"] = given.pop("kappa1")
        rates = np.asarray(functions.log_rates(fit.model, given, np.arange(55, 90)))
        fit = jm.Fit(
            fit.model, england, (fit.estimates[0]._replace(parameters=given, log_rates=rates),)
        )
    for process, rows in theirs("forecasts").groupby("cohort_model"):
        if process == "ar1_mean" and name in ("apc", "m8"):
            # R's search for these two ends near a unit root, at a lower likelihood.
            gamma = values(table, "gamma")[3:-3]
            phi, mean, *_ = theirs("time_series").query("process == 'ar1_mean'")["value"]
            peer = sm.tsa.SARIMAX(gamma - mean, order=(1, 0, 0), concentrate_scale=True)
            own = jm.ARIMA(1, 0, 0, constant=True).fit(gamma[:, None]).state.log_likelihood
            assert own > peer.loglike([phi]) + 1
            continue
        choice = {"gamma": jm.ARIMA(1, 0, 0, constant=True)} if process == "ar1_mean" else None
        for jump_off, column in (("fitted", "rate"), ("observed", "rate_observed_jump_off")):
            future = fit.forecast(
                2031, published=True, time_series=choice, jump_off=jump_off
            ).rates()
            ours = rows[["year", "age"]].merge(future)["rate"]
            np.testing.assert_allclose(on_scale(ours, link), rows[column], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["log", "logit"])
def test_apci_with_weights_is_the_glm(elderly, link):
    weights = {2010: 0, 2011: 0.25}
    fit = jm.fit(jm.model("apci", link=link, clip=0, weights=weights), elderly)
    cells = elderly.to_frame().assign(rate=fit.rates()["rate"]).query("year != 2010")
    ages, years, cohorts = (
        pd.get_dummies(each).to_numpy(float)
        for each in (cells["age"], cells["year"], cells["year"] - cells["age"])
    )
    design = np.hstack([ages, ages * (cells[["year"]].to_numpy() - 1993), years, cohorts])
    left, sizes, _ = np.linalg.svd(design, full_matrices=False)
    design = left[:, sizes > 1e-8]
    size = cells["exposure"] + cells["deaths"] / 2 * (link == "logit")
    family = sm.families.Binomial() if link == "logit" else sm.families.Poisson()
    counts = size * cells["year"].map(weights).fillna(1)
    glm = sm.GLM(cells["deaths"] / size, design, family, var_weights=counts).fit(tol=1e-10)
    assert fit.summary()["deviance"].item() == pytest.approx(glm.deviance, rel=1e-8)
    assert fit.summary()["ed"].item() == design.shape[1]
    np.testing.assert_allclose(on_scale(cells["rate"], link), glm.fittedvalues, rtol=1e-7)
    time = values(fit.forecast(2015, time_series="no-drift").parameters(), "time")
    np.testing.assert_allclose(time, np.arange(2013, 2016) - cells["year"].mean())


def test_the_printed_parameters_give_the_rates(m7):
    for result in (m7, m7.forecast(2020, paths=1, published=True)):
        table, cells = result.parameters(), result.rates()
        gamma = table.query("parameter == 'gamma'").set_index("cohort")["value"].ffill().bfill()
        u, column = cells["age"] - 72, cells["year"] - cells["year"].min()
        logit = gamma[cells["year"] - cells["age"]].to_numpy() + sum(
            loading * values(table, f"kappa_{term}")[column]
            for term, loading in enumerate([1, u, u**2 - 102], 1)
        )
        np.testing.assert_allclose(on_scale(cells["rate"], "logit"), 1 / (1 + np.exp(-logit)))
    empty = m7.parameters().query("parameter == 'gamma' and value.isna()")["cohort"]
    assert empty.tolist() == [1885, 1886, 1887, 1955, 1956, 1957]
    assert m7.plot("parameters").axes[3].get_xlabel() == "Year of birth"


def test_only_cohorts_without_an_estimate_are_forecast(m7):
    table = m7.forecast(
        2030, published=True, parameter_uncertainty=False, paths=20_000
    ).parameters()
    gamma = table.query("parameter == 'gamma'").set_index("cohort")
    assert (gamma.index[0], gamma.index[-1]) == (2013 - 89, 2030 - 55)
    widths, fitted = gamma["upper"] - gamma["lower"], values(m7.parameters(), "gamma")[3:-3]
    assert (widths.loc[:1954] == 0).all()
    arima = sm.tsa.ARIMA(100 * fitted, order=(1, 1, 0), trend="t").fit().get_forecast(21)
    np.testing.assert_allclose(gamma.loc[1955:, "value"], arima.predicted_mean / 100, atol=1e-4)
    # Our variance allows for the two coefficients of the 66 changes.
    expected = 2 * 1.2816 * np.sqrt(66 / 64) * arima.se_mean / 100
    np.testing.assert_allclose(widths.loc[1955:], expected, rtol=0.03)


def test_residuals_draws_and_densities_follow_the_likelihood(m7):
    cells, likelihood = m7.residuals().dropna(), m7.model.contract.likelihood
    assert len(cells) == 35 * 39 - 12
    lives = m7.data.to_frame().loc[cells.index].eval("exposure + deaths / 2")
    family = sm.families.Binomial()
    expected = family.resid_dev(cells["deaths"] / lives, cells["expected"] / lives, lives)
    np.testing.assert_allclose(cells["residual"], expected, atol=1e-9)

    # Forty lives, each with a chance of 0.4.
    cell = np.array([[10.0]]), np.array([[35.0]]), np.array([[0.5]])
    drawn = likelihood.draw(np.random.default_rng(0), *cell, 20_000)
    assert (drawn.mean(), drawn.var()) == pytest.approx((16, 9.6), rel=0.03)
    assert likelihood.variance(*cell).item() == pytest.approx(9.6)
    density = likelihood.log_density(*cell[:2], np.log(cell[2])).item()
    assert density == pytest.approx(stats.binom.logpmf(10, 40, 0.4))
    residual = -np.sqrt(likelihood.deviances(*cell))
    assert likelihood.deaths_with_residual(residual, *cell).item() == pytest.approx(10)


@pytest.mark.slow
@pytest.mark.optimised
def test_binomial_intervals_have_the_binomial_width():
    chances = np.tile(1 / (1 + np.exp(-0.1 * np.arange(-2, 3)))[:, None], 3)
    data = jm.from_arrays(1e4 * chances, 1e4 * (1 - chances / 2), range(100, 105), range(3))
    fit = jm.fit(jm.model("cbd", link="logit"), data)
    exact = (1e4 * chances * (1 - chances)).sum(axis=0) ** -0.5
    np.testing.assert_allclose(values(fit.delta("parameters"), "kappa_1", "std_error"), exact)
    drawn = values(fit.bootstrap(4000).draws("parameters"), "kappa_1")
    assert drawn.std() == pytest.approx(exact[0], rel=0.03)


@pytest.mark.slow
def test_everything_else_follows(m7):
    for method in ("poisson", "residual"):
        intervals = m7.bootstrap(40, method=method)
        assert intervals.status()["n_failed"].item() == 0
        rows = intervals.rates()
        assert rows["rate"].between(rows["lower"], rows["upper"]).mean() > 0.95
    with_refits = m7.forecast(2050, refits=20, paths=4).measures(cohort=True)
    assert (
        with_refits.query("measure == 'life_expectancy' and cohort > 1923").eval("upper - lower")
        > 0
    ).all()
    expectancy, effects = values(m7.measures(), "life_expectancy"), m7.decompose(1974, 2012)
    assert effects["effect"].tolist() == ["period", "cohort"]
    assert effects["value"].sum() == pytest.approx(expectancy[-1] - expectancy[0])
    scores = jm.backtest(m7.model, m7.data, origins=2007, horizon=5).scores()
    assert scores.query("measure == 'log_rate'")["mae"].item() < 0.1
    moved = jm.calibrate(m7, "kappa_1", targets={"life_expectancy": 27})
    assert values(moved.measures(), "life_expectancy").item() == pytest.approx(27, abs=1e-3)
    assert "gamma" in set(moved.parameters()["parameter"])
    ranks = jm.fit(["cbd", m7.model], m7.data).summary()
    assert ranks["model"].tolist() == ["m7", "cbd"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "cohort", "count"),
    [
        (["free", "free"], None, 3 * 35 + 2 * 39 - 6),
        (["constant", "free"], "constant", 2 * 35 + 2 * 39 + 67 - 6),
        ("free", "free", 3 * 35 + 39 + 67 - 5),
    ],
)
def test_own_terms_recover_exact_rates(period, cohort, count):
    x, t = np.linspace(-1, 1, 35)[:, None], np.linspace(-1, 1, 39)
    eta = -3.5 + 1.5 * x - (0.3 - 0.2 * x) * (t + 0.3 * np.sin(5 * t))
    if period != "free":
        eta += 0.05 * np.cos(7 * t) * (1 if cohort else np.cos(3 * x))
    if cohort:
        born = np.arange(39) - np.arange(35)[:, None]
        eta += 0.05 * np.cos((born - 2) / 3) * (1 + 0.3 * x * (cohort == "free"))
    data = jm.from_arrays(1e5 * np.exp(eta), np.full(eta.shape, 1e5), range(55, 90), range(39))
    fit = jm.fit(jm.gapc(period, cohort=cohort), data)
    assert fit.summary()["deviance"].item() < 1e-6
    assert fit.summary()["ed"].item() == count


@pytest.mark.slow
def test_a_small_population_has_finite_estimates():
    ages = np.arange(55, 90)
    data = simulated(np.tile(np.exp((ages[:, None] - 85) / 10) / 10, 30), 40.0, ages)
    fit = jm.fit(jm.model("apc", clip=0), data)
    assert fit.status()["status"].item() == "converged"
    assert np.abs(values(fit.parameters(), "gamma")).max() < 1


@pytest.mark.slow
def test_five_year_groups_and_periods_define_cohorts(shared):
    data = jm.read((shared / "data/hmd-kinds").glob("LUX.*s_5x5.txt")).select(ages=(55, 89))
    table = jm.fit("apc", data).forecast(2030).parameters().query("parameter == 'gamma'")
    assert table["cohort"].unique().tolist() == list(range(2020 - 85, 2031 - 55, 5))
    assert table["value"].notna().all()


@pytest.mark.slow
def test_a_free_cohort_trend_that_drifts_says_so(hmd):
    data = hmd.select(population=["SWE", "EST"], sex="female", ages=(55, 89), years=(1950, None))
    with pytest.warns(jm.JaxmortWarning, match="Use cohort_trend=False"):
        free = jm.fit(jm.model("renshaw-haberman", cohort_trend=True), data)
    assert free.status()["status"].tolist() == ["max_steps", "weak"]
    assert set(jm.fit("renshaw-haberman", data).status()["status"]) == {"converged"}


def grouped(ages, years):
    shape = (len(ages), len(years))
    return jm.from_arrays(np.full(shape, 50), np.full(shape, 1e3), ages, years)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("apc", grouped([0, 1, *range(5, 50, 5)], range(10)), "unequal widths"),
        ("apc", grouped(range(50, 95, 5), range(10)), "5 and 1 years"),
        ("m6", grouped(range(50, 60), range(0, 50, 5)), "1 and 5 years"),
        ("m6", grouped(range(50, 60), [*range(6), *range(8, 12)]), "jumps from 5 to 8"),
        ("m6", grouped(range(50, 60), range(10)).to_cohorts(), "by cohort already"),
        ("m7", grouped(range(50, 60), range(4)), "at least 6 years"),
        (jm.model("cbd", link="logit"), grouped(range(50, 95, 5), range(3)), "grouped ages"),
        (jm.gapc(["linear", lambda x: 2 * (x - x.mean())]), grouped(range(9), range(9)), "repeat"),
        (jm.gapc([np.sin, np.cos], cohort="constant"), grouped(range(9), range(9)), "told apart"),
    ],
)
def test_data_that_the_model_cannot_take(model, data, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.fit(model, data)


def test_more_deaths_than_lives():
    data = jm.from_arrays([[5], [4], [3]], [[9], [4], [1]], [103, 104, 105], 2000)
    with pytest.raises(jm.JaxmortError, match=r"initial exposure \(2.5\) at age 105 in 2000"):
        jm.fit(jm.model("cbd", link="logit"), data)


def test_the_pure_function_refuses_years_that_define_no_cohorts(elderly):
    (series,) = elderly.series
    with pytest.raises(jm.JaxmortError, match="1 and 5 years"):
        jm.estimate("apc", series.deaths, series.exposures, series.ages, 5 * np.arange(39))


@pytest.mark.parametrize(
    "options", [{"link": "probit"}, {"clip": -1}, {"weights": {2020: 2}}, {"terms": 4}]
)
def test_bad_options(options):
    with pytest.raises(jm.JaxmortError):
        jm.model("plat", **options)


@pytest.mark.slow
def test_pure_paths_are_the_forecasts(m7):
    parameters = m7.estimates[0].parameters
    noise = functions.Noise(np.zeros((1, 8, 4)), np.zeros((1, 42)))
    paths = functions.forecast_paths(
        m7.model, parameters, np.arange(55, 90), noise, time_series="published"
    )
    expected = m7.forecast(2020, paths=4000, published=True).rates()["rate"]
    np.testing.assert_allclose(np.exp(paths[..., 0]).ravel("F"), expected, rtol=1e-6)
