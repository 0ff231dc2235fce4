"""`jm.simulate` is `Fit.forecast` as a pure function."""

import dataclasses
import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import functions
from jaxmort.forecasting.options import PathOptions
from tests.helpers import SIBLINGS, exhaustive, expectancy, first_age, simulated_cohorts

TO = 2025


def denmark(name, years=(1995, None)):
    """Both sexes, with a pandemic in the last year."""
    frame = jm.sample().select(years=years, ages=(first_age(name), 98)).to_frame()
    frame.loc[frame["year"] == 2012, "deaths"] *= 1.3
    return jm.from_frame(frame)


def model_for(name, data):
    return jm.model(name, **{"standard": data} if name in ("topals", "brass") else {})


def simulation(model, data, to=TO, **options):
    """The data's deaths, and the forecast as a function of such deaths."""
    first, labels = data.series[0], {"sex": [], "population": []}
    for series in data.series:
        labels["sex"].append(series.sex)
        labels["population"].append(series.population)
    deaths, exposures = (
        np.stack([getattr(each, name) for each in data.series]) for name in ("deaths", "exposures")
    )

    def future(deaths, model=model, **more):
        return jm.simulate(
            model, deaths, exposures, first.ages, first.years, to, **labels, **options, **more
        )

    return deaths, future


def assert_same_paths(future, forecast, tolerance=1e-8):
    table = forecast.draws("rates")
    table = table[table.iloc[:, 2].isin(np.asarray(future.years))]
    series, ages, years, paths = future.log_rates.shape
    expected = np.log(table["rate"].to_numpy()).reshape(series, paths, years, ages)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(
        future.log_rates, expected.transpose(0, 3, 2, 1), atol=tolerance, rtol=0
    )
    assert [jm.Status(each).name.lower() for each in np.asarray(future.status)] == list(
        forecast.status()["status"]
    )


@pytest.mark.parametrize(
    "name",
    [
        exhaustive(each)
        if each in SIBLINGS
        else pytest.param(each, marks=[pytest.mark.slow] * (each != "lee-miller"))
        for each in jm.model_names()
    ],
)
def test_every_model_gives_the_paths_of_its_forecast(name):
    data, to = (simulated_cohorts(), 1925) if name == "c-stad" else (denmark(name), TO)
    model = model_for(name, data)
    deaths, future = simulation(model, data, to, paths=3, seed=5)
    forecast = jm.fit(model, data).forecast(to, paths=3, seed=5)
    found = future(deaths)
    assert found.years.tolist() == forecast.measures().iloc[:, 2].unique().tolist()
    assert_same_paths(found, forecast)


# Each set is traced as one program, and between them they have every option.
OPTIONS = {
    "shocks": {
        "shock_years": "auto",
        "fade": 0.7,
        "jump_off": "observed",
        "correlate_sexes": True,
        "exclude_years": [2001],
        "life_expectancy": {2020: 26},
        "age": 60,
    },
    "refits": {
        "refits": 3,
        "paths": 2,
        "window": (1996, 2008),
        "jump_off_year": 2010,
        "parameter_uncertainty": False,
        "extend_to": 110,
        "extension": "coherent",
    },
    "residuals": {
        "refits": 2,
        "paths": 2,
        "method": "residual",
        "shock_years": [2012],
        "window": 15,
        "innovations": "resampled",
        "correlate_sexes": True,
    },
}
FAMILIES = ("poisson-lee-carter", "gompertz", "apci", "stad", "ensemble", "li-lee", "topals")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            pytest.param(
                name,
                OPTIONS[each],
                id=f"{name}-{each}",
                marks=[pytest.mark.exhaustive] * (name not in ("poisson-lee-carter", "li-lee")),
            )
            for name in FAMILIES
            for each in OPTIONS
        ),
        (
            "gompertz",
            {"fixed": {"u": {2020: 90}}, "time_series": {"c": "var"}, "shock_years": "auto"},
        ),
        ("p-spline-2d", {"time_series": "published"}),
        ("3c-slc", {"without": "early_adult", "shock_years": [2012]}),
        (
            "lee-miller",
            {
                "rotate": True,
                "infant_rule": "half",
                "life_expectancy": {2025: 85},
                "shock_years": "auto",
            },
        ),
    ],
)
@pytest.mark.slow
def test_every_option_gives_the_same_paths_under_jit(name, options):
    data, options = denmark("3c-slc" if options.get("rotate") else name), {"paths": 5} | options
    model = model_for(name, data)
    deaths, future = simulation(model, data, **options)
    assert_same_paths(
        jax.jit(future)(deaths),
        jm.fit(model, data).forecast(TO, **options),
        1e-7 if name == "3c-slc" else 1e-8,
    )


@pytest.mark.slow
def test_unfinished_cohorts_under_jit():
    data = simulated_cohorts()
    fit = jm.fit("c-stad", data)
    options = {"paths": 2, "jump_off_year": int(fit.forecast(paths=2).status()["jump_off"].item())}
    deaths, future = simulation("c-stad", data, 1925, **options)
    assert_same_paths(jax.jit(future)(deaths), fit.forecast(1925, **options))


@pytest.mark.slow
def test_series_that_end_sooner_keep_their_paths_and_one_that_ends_far_sooner_fails():
    data = denmark("li-lee", (1980, None))
    deaths, future = simulation("poisson-lee-carter", data, paths=4, correlate_sexes=True)
    future = jax.jit(future)
    women, men = data.series
    shorter = jm.MortalityData((women.without_cells(women.years > 2009), men))
    deaths[0, :, -3:] = np.nan
    forecast = jm.fit("poisson-lee-carter", shorter).forecast(TO, paths=4, correlate_sexes=True)
    # A traced forecast always fits again without its shocks, which moves the women's estimate
    # within the solver's tolerance although they have none.
    assert_same_paths(future(deaths), forecast, tolerance=1e-6)
    deaths[0, :, -20:] = np.nan
    found = future(deaths)
    assert found.status.tolist() == [jm.Status.TOO_FEW_DATA, jm.Status.CONVERGED]
    assert np.isnan(found.log_rates[0, :, -1]).all() and np.isfinite(found.log_rates[1]).all()


def outcomes(future, ages, born):
    """The men's median life expectancy in 2050, and the 99.5% quantile of a cohort's annuity."""
    rates, older = jnp.exp(future.log_rates[1]), np.arange(65, 99)
    last = functions.life_expectancy(rates[:, 2050 - future.years[0]], ages, sex="male")
    diagonal = rates[older - int(ages.first), born + older - future.years[0]]
    values = functions.annuity(diagonal, ages.starting_at(65), 0.02)
    return jnp.stack([jnp.median(last), jnp.quantile(values, 0.995)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["poisson-lee-carter", "li-lee", *map(exhaustive, ["stad", "3c-slc", "m7", "ensemble"])]
)
def test_gradients_in_the_deaths_match_central_differences(name):
    data = denmark(name)
    deaths, future = simulation(name, data, 2050, paths=21, shock_years="auto")

    def with_slopes(deaths):
        values, pull_back = jax.vjp(
            lambda own: outcomes(future(own), data.series[0].ages, 1950), deaths
        )
        return values, jax.vmap(pull_back)(jnp.eye(2))[0]

    change = 1e-6 * deaths * np.random.default_rng(1).normal(size=deaths.shape)
    (_, up, down), (slopes, *_) = jax.jit(jax.vmap(with_slopes))(
        np.stack([deaths, deaths + change, deaths - change])
    )
    np.testing.assert_allclose(np.tensordot(slopes, change, 3), (up - down) / 2, rtol=1e-4)
    # The women's deaths reach the men's forecast only through a group.
    assert np.any(slopes[0, 0]) == (name in ("li-lee", "ensemble"))


@pytest.mark.slow
def test_the_ensembles_sharing_has_its_gradient(hmd):
    data = hmd.select(population=["USA", "JPN"], sex="male", years=(1995, 2019), ages=(50, 110))
    deaths, future = simulation("ensemble", data, 2050, paths=11)

    @jax.jit
    @jax.value_and_grad
    def american(sharing):
        rates = jnp.exp(future(deaths, jm.model("ensemble", sharing=sharing)).log_rates[0, :, -1])
        return jnp.median(functions.life_expectancy(rates, data.series[0].ages, sex="male"))

    (value, slope), (up, _), (down, _) = (american(0.8 + step) for step in (0, 1e-6, -1e-6))
    assert value == pytest.approx(
        expectancy(jm.fit("ensemble", data).forecast(2050, paths=11), 2050)[0]
    )
    assert slope > 0.1
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-4)


def test_a_key_as_the_seed_and_refits_have_gradients(adults):
    (series,) = adults.select(sex="male", years=(2003, None)).series

    def level(scale, key):
        cells = scale * series.deaths, series.exposures, series.ages, series.years
        future = jm.simulate("lee-carter", *cells, 2015, seed=key, refits=2, paths=2)
        return future.log_rates[30:].mean()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(level), (None, 0)))(
        1.0, jax.random.split(jax.random.key(0))
    )
    assert values[0] != values[1]
    # One per cent more deaths everywhere raise every rate by one per cent.
    np.testing.assert_allclose(slopes, 1, atol=0.02)


def test_the_american_pandemic_is_kept_out_on_every_route(hmd):
    data, model = hmd.select(population="USA", sex="male", years=(1980, 2020)), "ensemble"
    (series,), fit = data.series, jm.fit(model, data)
    cells = series.deaths, series.exposures, series.ages, series.years
    future = jm.simulate(model, *cells, to=2050, paths=100, sex="male", population="USA")
    given = {"parameters": fit.estimates[0].parameters, "surface": jm.Surface.of(*cells, "male")}
    noise = functions.draw_noise(jax.random.key(0), model, steps=30, paths=1, **given)
    paths = functions.forecast_paths(
        model, ages=series.ages, noise=jax.tree.map(jnp.zeros_like, noise), **given
    )
    pure, from_parameters = (
        np.median(functions.life_expectancy(np.exp(each[:, -1]), series.ages, sex="male"))
        for each in (future.log_rates, paths)
    )
    assert pure == pytest.approx(expectancy(fit.forecast(2050, paths=100), 2050))
    assert fit.forecast(2050, paths=100).status()["shock_years"].item() == "2020"
    # The paths from given noise have no lasting loss, and one without noise is the median of many.
    plain = fit.forecast(2050, published=True, shock_years="auto")
    assert from_parameters == pytest.approx(expectancy(plain, 2050).item(), abs=0.15)


@pytest.mark.parametrize("time_series", [None, "var"])
def test_paths_from_a_joint_estimate_share_the_common_trend(adults, time_series):
    deaths, _ = simulation("li-lee", adults)
    exposures, series = np.stack([each.exposures for each in adults.series]), adults.series[0]
    found = jm.estimate("li-lee", deaths, exposures, series.ages, series.years).parameters
    # Without the series' own terms, only the common one moves their rates.
    found["beta"] = 0 * found["beta"]
    noise = functions.draw_noise(jax.random.key(0), "li-lee", found, 5, 3, time_series=time_series)
    paths = functions.forecast_paths("li-lee", found, series.ages, noise, time_series=time_series)
    women, men = paths - found["alpha"][..., None, None]
    assert women.shape == (69, 5, 3) and women.std(axis=-1).min() > 0
    np.testing.assert_allclose(women, men, atol=1e-12)
    assert not np.allclose(noise.shocks[0, ..., 1], noise.shocks[1, ..., 1])


def test_mistakes(adults):
    deaths, future = simulation("gompertz", adults)
    series = adults.series[0]
    for call, message in (
        (lambda: future(deaths[0]), "have the shapes"),
        (lambda: future(-deaths), "negative deaths"),
        (lambda: future(deaths, level=0.9), "Unknown option"),
        (
            lambda: jm.simulate("li-lee", deaths, deaths, series.ages, series.years, TO),
            "of its own",
        ),
        (
            lambda: jax.jit(lambda years: jm.simulate("gompertz", *deaths, series.ages, years, TO))(
                series.years
            ),
            "concrete",
        ),
    ):
        with pytest.raises(jm.JaxmortError, match=message):
            call()


def men(**options):
    (series,) = jm.sample().select(sex="male", years=(1995, None), ages=(0, 98)).series

    def future(deaths, exposures, **more):
        cells = deaths, exposures, series.ages, series.years
        return jm.simulate("lee-carter", *cells, TO, paths=4, **options, **more)

    return series.deaths.copy(), series.exposures.copy(), future


def test_counts_that_raise_an_error_fail_when_traced():
    deaths, exposures, future = men(jump_off_year=2012)
    traced, cell = jax.jit(future), np.arange(deaths.size).reshape(deaths.shape) == 1000
    assert traced(deaths, exposures).status == jm.Status.CONVERGED
    for cause, *cells in (
        ("negative deaths", np.where(cell, -5, deaths), exposures),
        ("negative exposure", deaths, np.where(cell, -5, exposures)),
        ("infinite deaths", np.where(cell, np.inf, deaths), exposures),
        ("swapped", exposures, deaths + 1),
        ("jump_off_year", np.where(np.arange(18) == 17, np.nan, deaths), exposures),
    ):
        with pytest.raises(jm.JaxmortError, match=cause):
            future(*cells)
        failed = traced(*cells)
        assert failed.status > jm.Status.WEAK
        assert np.isnan(failed.log_rates).all()


def test_rates_in_place_of_counts_are_refused():
    deaths, exposures, future = men()
    with pytest.raises(jm.JaxmortError, match="rates in place of counts"):
        future(deaths / exposures, exposures)


def test_a_masked_cell_is_missing():
    deaths, exposures, future = men()
    deaths[70, -1] = 9999
    masked = np.ma.masked_equal(deaths, 9999)
    missing, labels = masked.filled(np.nan), (np.arange(99), np.arange(1995, 2013))
    for rates_of in (
        lambda given: future(given, exposures).log_rates,
        lambda given: jm.estimate("lee-carter", given, exposures, *labels).log_rates,
        lambda given: jm.from_arrays(given, exposures, *labels).series[0].deaths,
    ):
        np.testing.assert_array_equal(rates_of(masked), rates_of(missing))


def test_what_cannot_be_traced_is_named():
    deaths, exposures, future = men()
    with pytest.raises(jm.JaxmortError, match="must be a key"):
        jax.jit(lambda seed: future(deaths, exposures, seed=seed))(3)
    with pytest.raises(jm.JaxmortError, match="concrete"):
        jax.jit(lambda window: future(deaths, exposures, window=window))(10)
    with pytest.raises(jm.JaxmortError, match="one key"):
        future(deaths, exposures, seed=jax.random.split(jax.random.key(0)))


def test_every_route_takes_the_same_options():
    """Each names its arguments itself, so that `help` shows them."""
    options = {field.name: field.default for field in dataclasses.fields(PathOptions)}
    for call, lacking in (
        (jm.Fit.forecast, set()),
        (jm.simulate, {"past"}),
        (jm.backtest, {"past", "life_expectancy", "rotate"}),
    ):
        given = inspect.signature(call).parameters
        defaults = {name: given[name].default for name in options.keys() - lacking}
        assert defaults == {name: options[name] for name in defaults}


def test_data_without_years_are_refused():
    with pytest.raises(jm.JaxmortError, match="years is empty"):
        jm.simulate("gompertz", np.ones((30, 0)), np.ones((30, 0)), np.arange(60, 90), [], 2020)
