"""Drift, volatility, `fade` and weights by year as numbers, with their derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import exhaustive, values


@pytest.fixture(scope="module")
def men(denmark):
    return denmark.select(sex="male", ages=(60, 95), years=(1993, 2012))


def kappa_changes(fit, process):
    draws = fit.forecast(to=2032, time_series=process, paths=400).draws("parameters")
    return np.diff(
        draws.query("parameter == 'kappa'").pivot(index="draw", columns="year", values="value")
    )


def test_a_drift_and_a_volatility_are_those_of_the_paths(men):
    fit = jm.fit("poisson-lee-carter", men)
    changes = kappa_changes(fit, jm.RandomWalk(drift=-1.5, volatility=2.0))
    assert changes.mean() == pytest.approx(-1.5, abs=1e-9)
    assert changes.std() == pytest.approx(2, rel=0.03)
    # An assumed drift leaves the shocks as large as they were in the past.
    past = np.diff(values(fit.parameters(), "kappa"))
    assert kappa_changes(fit, jm.RandomWalk(drift=9.0)).std() == pytest.approx(
        past.std(ddof=1), rel=0.03
    )
    np.testing.assert_allclose(kappa_changes(fit, jm.RandomWalk(volatility=0)), past.mean())


def test_flags_keep_their_meaning_and_mistakes_are_named(men):
    assert (jm.RandomWalk().drift, jm.RandomWalk(drift=0).drift) == (True, False)
    with pytest.warns(jm.JaxmortWarning, match="write 1.0"):
        assert jm.RandomWalk(drift=1).drift is True
    for options in (
        {"drift": np.nan},
        {"drift": [[1.0]]},
        {"volatility": -1},
        {"volatility": True},
    ):
        with pytest.raises(jm.JaxmortError, match=next(iter(options))):
            jm.RandomWalk(**options)
    with pytest.raises(jm.JaxmortError, match="1 series, but 2 drifts"):
        jm.fit("lee-carter", men).forecast(2020, time_series=jm.RandomWalk(drift=[1.0, 2.0]))


def assumed(series, point):
    drift, volatility, fade, weight = point
    return jm.simulate(
        jm.model("apc", weights={2005: weight}),
        *(series.deaths, series.exposures, series.ages, series.years, 2015),
        paths=10,
        shock_years=[2012],
        fade=fade,
        time_series={"kappa": jm.RandomWalk(drift / 50, volatility / 50), "gamma": "random-walk"},
    )


def of_scaled_deaths(name):
    def future(series, point):
        deaths = series.deaths * jnp.exp(jnp.tensordot(point, SHAPES, 1) / 10)
        return jm.simulate(
            name, deaths, series.exposures, series.ages, series.years, 2020, paths=10
        )

    return future


SHAPES = np.random.default_rng(0).normal(size=(4, 36, 20))


@pytest.mark.slow
@pytest.mark.parametrize(
    "future",
    [
        assumed,
        of_scaled_deaths("gompertz"),
        *(exhaustive(of_scaled_deaths(name)) for name in ("poisson-lee-carter", "stad", "m7")),
    ],
)
def test_first_and_second_derivatives_match_differences(men, future):
    (series,) = men.series

    def expectancy(point):
        rates = jnp.exp(future(series, point).log_rates[:, -1])
        return functions.life_expectancy(rates, series.ages).mean()

    point = np.array([-0.5, 0.4, 0.6, 0.3])
    along = jax.jit(lambda at, to: jax.jvp(jax.value_and_grad(expectancy), (at,), (to,)))
    for direction in np.eye(4):
        (_, gradient), (_, bend) = along(point, direction)
        after, before = (along(point + step * direction, direction)[0] for step in (1e-4, -1e-4))
        slope, curve = ((a - b) / 2e-4 for a, b in zip(after, before, strict=True))
        assert slope != 0
        np.testing.assert_allclose(gradient @ direction, slope, rtol=1e-4)
        np.testing.assert_allclose(bend, curve, atol=1e-4 * abs(curve).max())
