import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
import scipy.stats
from numpyro import distributions

import jaxmort as jm
from tests.helpers import simulated, values

pytestmark = pytest.mark.slow
AGES, BOUNDS = np.arange(50.0, 90), {"u": (75, 90), "c": (7, 13)}


def gompertz(u, c):
    return np.exp((AGES[:, None] - u) / c) / c


@pytest.mark.parametrize("method", ["laplace", "nuts"])
def test_simulation_based_calibration(method):
    """If the truth is drawn from the prior, its rank among the posterior's draws is uniform."""
    random, count = np.random.default_rng(0), 240
    truth = {
        "u": random.uniform(*BOUNDS["u"], count),
        "c": np.exp(random.uniform(*np.log(BOUNDS["c"]), count)),
    }
    fit = jm.fit(jm.model("gompertz", bounds=BOUNDS), simulated(gompertz(**truth), 100.0, AGES))
    draws = fit.posterior(400, method=method).draws("parameters")
    for name, true in truth.items():
        ranks = (values(draws, name).reshape(400, count) < true).mean(axis=0)
        assert scipy.stats.kstest(ranks, "uniform").pvalue > 0.01


def test_nuts_agrees_with_numpyro_and_exports_to_arviz():
    data = simulated(gompertz(np.array([82.0]), 10), 20.0, AGES)

    def model():
        u = numpyro.sample("u", distributions.Uniform(*BOUNDS["u"]))
        c = numpyro.sample("c", distributions.LogUniform(*BOUNDS["c"]))
        numpyro.sample(
            "deaths",
            distributions.Poisson(20 * jnp.exp((AGES - u) / c) / c),
            obs=data.series[0].deaths[:, 0],
        )

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=500, num_samples=60_000, progress_bar=False
    )
    chain.run(jax.random.key(0))
    fit = jm.fit(jm.model("gompertz", bounds=BOUNDS), data)
    posterior = fit.posterior(24_000, method="nuts")
    assert posterior.status()["status"].item() == "converged"
    ours = posterior.to_arviz().posterior
    assert ours["u"].shape[:2] == (4, 6000)
    for name, theirs in chain.get_samples().items():
        shares = [0.1, 0.5, 0.9]
        np.testing.assert_allclose(
            np.quantile(ours[name], shares),
            np.quantile(theirs, shares),
            atol=0.1 * float(theirs.std()),
        )
    with pytest.warns(jm.JaxmortWarning, match="1 weak"):
        assert fit.posterior(32, method="nuts").status()["status"].item() == "weak"


@pytest.mark.parametrize(
    "name", ["poisson-lee-carter", "m7", "renshaw-haberman", "p-spline", "p-spline-2d", "topals"]
)
def test_with_many_deaths_it_is_near_the_bootstrap_and_forecasts(denmark, name):
    data = denmark.select(ages=(60, 85), years=(1998, 2012))
    options = {"standard": data.select(sex="total"), "shared": True} if name == "topals" else {}
    fit = jm.fit(jm.model(name, **options), data.select(sex="male"), chunk_size=64)
    posterior = fit.posterior(200)
    ours, theirs = posterior.measures(), fit.bootstrap(200).measures()
    np.testing.assert_allclose(
        *(values(each, "life_expectancy") for each in (ours, theirs)), atol=0.12
    )
    widths = [
        (values(each, "life_expectancy", "upper") - values(each, "life_expectancy", "lower")).mean()
        for each in (ours, theirs)
    ]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)
    ahead = [
        values(each.forecast(2020).measures(), "life_expectancy")[-1] for each in (posterior, fit)
    ]
    assert ahead[0] == pytest.approx(ahead[1], abs=0.3)


def test_a_towns_noise_does_not_become_its_trend(shared):
    town = jm.fit("poisson-lee-carter", jm.read(shared / "data/field-files/town_5000"))
    end = (
        town.posterior(400).forecast(2039).measures().query("measure == 'life_expectancy'").iloc[-1]
    )
    assert end["lower"] < 87.2 < end["upper"] < end["lower"] + 8


def test_models_without_one_and_improper_ones_say_so(adults):
    with pytest.raises(jm.JaxmortError, match="has no posterior"):
        jm.fit("lee-carter", adults).posterior()
    law = jm.law(lambda x, a, b, c: jnp.exp(a + b + c * x), {"a": -5.0, "b": -5.0, "c": 0.1})
    with pytest.raises(jm.JaxmortError, match="improper"):
        jm.fit(law, adults.select(years=2000)).posterior()


@pytest.mark.filterwarnings("ignore::jaxmort.JaxmortWarning")
def test_a_chain_does_not_depend_on_the_route_of_its_fit(hmd, monkeypatch):
    data, tables = hmd.select(population="ISL", years=(2008, 2014), ages=(30, 100)), []
    for route in ("never", "always"):
        monkeypatch.setenv("JAXMORT_COMPILE", route)
        tables.append(jm.fit("makeham", data).posterior(200, method="nuts").rates())
    np.testing.assert_allclose(*(table[["rate", "lower", "upper"]] for table in tables), rtol=1e-6)
