import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import jaxmort as jm
from tests.helpers import values

pytestmark = pytest.mark.optimised

AGES = np.linspace(35, 100, 14)
LINEAR, LOGGED = {"u": 82.0, "c": 9.0}, {"u": 4.4, "c": 0.12}
DISTRIBUTIONS = [
    ("gompertz", LINEAR, stats.gompertz(np.exp(-82 / 9), scale=9)),
    ("logistic", LINEAR, stats.logistic(82, 9)),
    ("normal", LINEAR, stats.norm(82, 9)),
    ("smallest-extreme-value", LINEAR, stats.gumbel_l(82, 9)),
    ("largest-extreme-value", LINEAR, stats.gumbel_r(82, 9)),
    ("weibull", LOGGED, stats.weibull_min(1 / 0.12, scale=np.exp(4.4))),
    ("log-logistic", LOGGED, stats.fisk(1 / 0.12, scale=np.exp(4.4))),
    ("log-normal", LOGGED, stats.lognorm(0.12, scale=np.exp(4.4))),
    *[("max-gev", LINEAR | {"xi": xi}, stats.genextreme(-xi, 82, 9)) for xi in (-0.6, 0.0, 0.3)],
]
TWELVE = jm.model_names()[:12]


@pytest.mark.parametrize(("name", "parameters", "distribution"), DISTRIBUTIONS)
def test_survival_and_density_match_scipy(name, parameters, distribution):
    law = jm.model(name)
    np.testing.assert_allclose(law.survival(parameters, AGES), distribution.sf(AGES), rtol=1e-9)
    np.testing.assert_allclose(
        law.density(parameters, AGES), distribution.pdf(AGES), rtol=1e-9, atol=1e-300
    )


@pytest.mark.parametrize("xi", [-0.3, -1e-9, 0.0, 1e-5, 0.6])
def test_min_gev_mirrors_the_law_of_maxima(xi):
    law, mirrored = jm.model("min-gev"), stats.genextreme(-xi, -82, 9)
    parameters = LINEAR | {"xi": xi}
    np.testing.assert_allclose(law.survival(parameters, AGES), mirrored.cdf(-AGES), rtol=1e-9)
    np.testing.assert_allclose(law.density(parameters, AGES), mirrored.pdf(-AGES), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "parameters", "formula"),
    [
        ("gompertz", LINEAR, lambda x, a, b: a * np.exp(b * x)),
        ("kannisto", LINEAR, lambda x, a, b: special.expit(a + b * x)),
        ("logistic", LINEAR, lambda x, a, b: b * special.expit(a + b * x)),
        ("weibull", LOGGED, lambda x, a, b: a * b * (a * x) ** (b - 1)),
        ("log-logistic", LOGGED, lambda x, a, b: b / x * special.expit(a + b * np.log(x))),
        (
            "gamma-gompertz",
            LINEAR | {"gamma": -0.05},
            lambda x, a, b, gamma: a * np.exp(b * x) / (1 + a / b * gamma * np.expm1(b * x)),
        ),
    ],
)
def test_classic_forms_and_survival_agree_with_the_hazard(name, parameters, formula):
    law = jm.model(name)
    np.testing.assert_allclose(
        law.hazard(parameters, AGES), formula(AGES, **law.classic(parameters))
    )
    slope = jax.vmap(jax.grad(lambda age: law.survival(parameters, age)))(AGES)
    np.testing.assert_allclose(-slope, law.density(parameters, AGES))


def test_gompertz_is_the_poisson_glm(adults):
    data = adults.select(sex="male", years=2000)
    frame, fit = data.to_frame(), jm.fit("gompertz", data)
    glm = sm.GLM(
        frame["deaths"],
        sm.add_constant(frame["age"]),
        sm.families.Poisson(),
        exposure=frame["exposure"],
    ).fit(tol=1e-12)
    table, level = fit.parameters(classic=True), np.exp(glm.params["const"])
    np.testing.assert_allclose(table["value"], [level, glm.params["age"]], rtol=1e-7)
    np.testing.assert_allclose(table["std_error"], glm.bse * [level, 1], rtol=1e-6)
    correlation = glm.cov_params().iloc[0, 1] / glm.bse.prod()
    assert fit.correlations(classic=True)["correlation"].item() == pytest.approx(correlation)
    assert fit.summary()["deviance"].item() == pytest.approx(glm.deviance)
    np.testing.assert_allclose(fit.residuals()["residual"], glm.resid_deviance, atol=1e-5)


@pytest.fixture(scope="module")
def everything(hmd):
    return jm.fit(TWELVE, hmd.select(ages=(30, 110)))


@pytest.mark.slow
def test_every_law_fits_every_year(everything):
    status = everything.status()
    good = status["status"].isin(["converged", "at_boundary"])
    assert (good.groupby(status["model"]).mean() >= 0.998).all()
    assert set(status.loc[~good, "status"]) == {"no_data"}
    assert set(status.loc[~good, "population"]) == {"BEL"}


@pytest.mark.slow
def test_deviances_are_no_higher_than_the_authors(everything, reference, hmd):
    theirs = reference("laws").rename(columns={"law": "model"})
    both = theirs.merge(everything.status(), on=["population", "sex", "year", "model"])
    assert len(both) == 120
    higher = both[both["deviance_y"] > both["deviance_x"] + 0.01]
    assert higher["model"].tolist() == ["gamma-gompertz"] * 2
    # In these the authors' hazard is negative at the top ages, which their deviance leaves out.
    for row in higher.itertuples():
        end = row.u + row.c * np.log(np.exp(-row.u / row.c) - 1 / row.shape)
        data = hmd.select(population=row.population, sex=row.sex, years=row.year)
        assert data.to_frame().query("age > @end")["exposure"].sum() > 0
        same_ages = jm.fit(row.model, data.select(ages=(30, int(end))))
        assert same_ages.summary()["deviance"].item() <= row.deviance_x + 0.01


@pytest.mark.slow
def test_the_papers_bic_table(hmd):
    data = hmd.select(population=["DNK", "JPN", "SWE"], ages=(30, 110), years=(1960, 2016))
    best = jm.fit(TWELVE, data).summary().query("rank == 1")
    assert set(best["model"]) == {"min-gev"}
    np.testing.assert_allclose(best["bic"] / 100, [106, 81, 2172, 799, 203, 105], rtol=0.02)


@pytest.mark.parametrize("name", ["min-gev", "max-gev", "gamma-gompertz"])
@pytest.mark.parametrize(
    ("population", "year"), [("FRATNP", 1915), ("FIN", 1940), ("SWE", 1773), ("ISL", 1843)]
)
def test_a_global_optimiser_finds_nothing_better(everything, hmd, name, population, year):
    cells = hmd.select(population=population, sex="male", years=year, ages=(30, 110)).to_frame()
    age, deaths, exposure = (
        cells.query("exposure > 0")[["age", "deaths", "exposure"]].to_numpy().T[..., None]
    )
    law = everything[name].model
    hazard = jax.jit(lambda point: law.hazard(dict(zip(law.axes(), point, strict=True)), age))

    def deviance(point):
        with np.errstate(all="ignore"):
            cells = special.kl_div(deaths, exposure * np.asarray(hazard(point)))
        return np.nan_to_num(2 * cells.sum(axis=0), nan=1e12, posinf=1e12)

    best = optimize.differential_evolution(
        deviance,
        [(0, 120), (2, 80), (-2, 2)],
        seed=0,
        tol=1e-9,
        vectorized=True,
        updating="deferred",
        polish=False,
    )
    ours = (
        everything[name]
        .status()
        .query("population == @population and sex == 'male' and year == @year")
    )
    assert ours["deviance"].item() <= best.fun + 1e-3


def test_printed_parameters_give_the_fitted_rates(adults):
    fit = jm.fit("min-gev", adults.select(sex="female", years=1990))
    u, c, xi = fit.parameters()["value"]
    rates = fit.rates()
    np.testing.assert_allclose(
        rates["rate"], (1 - xi * (rates["age"] - u) / c) ** (-1 / xi - 1) / c
    )


def test_grouped_ages_are_evaluated_at_their_middle():
    starts = np.arange(30, 100, 5)
    deaths = 1e5 * np.exp((starts + 2.5 - 85) / 10) / 10
    closed = jm.from_arrays(deaths, np.full(14, 1e5), starts, 2000).select(ages=(30, 90))
    table = jm.fit("gompertz", closed).parameters()
    np.testing.assert_allclose(table["value"], [85, 10])


def test_a_users_hazard_is_a_law(adults):
    law = jm.law(lambda x, a, b: a * jnp.exp(b * x), {"a": 1e-4, "b": 0.08}, positive=["a"])
    own, built_in = jm.fit(law, adults), jm.fit("gompertz", adults)
    np.testing.assert_allclose(
        values(own.parameters(), "a"), values(built_in.parameters(classic=True), "a"), rtol=1e-6
    )
    assert law.survival({"a": 1e-4, "b": 0.1}, 80) == pytest.approx(np.exp(-1e-3 * np.expm1(8)))
    with pytest.raises(jm.JaxmortError, match=r"jax\.numpy"):
        jm.law(lambda x, a: np.exp(a * x), {"a": 0.1})


def test_too_little_data(adults):
    assert set(jm.fit("gompertz", adults.select(ages=(80, 83))).status()["status"]) == {"weak"}
    with pytest.raises(jm.JaxmortError, match="3 parameters"):
        jm.fit("min-gev", adults.select(ages=(80, 81)))
    with pytest.raises(jm.JaxmortError, match="not defined at age 0"):
        jm.fit("weibull", jm.sample())
