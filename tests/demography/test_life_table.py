import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special

from jaxmort.ages import Ages
from jaxmort.demography import conversions
from jaxmort.demography.closing import closed_rates
from jaxmort.demography.life_table import life_table
from jaxmort.demography.measures import MEASURES, survival

ABRIDGED = Ages.from_starts([0, 1, *range(5, 115, 5)])
table_of = jax.jit(life_table, static_argnums=1)


def measured(rates, ages):
    return {name: measure(survival(rates, ages), ages) for name, measure in MEASURES.items()}


def test_constant_hazard_has_the_exponential_distribution():
    found = measured(jnp.full(100, 0.02), Ages.from_starts(range(20, 120)))
    assert found["life_expectancy"] == pytest.approx(50)
    assert found["e_dagger"] == pytest.approx(50)
    assert found["gini"] == pytest.approx(0.5, abs=1e-4)
    assert found["median_age"] == pytest.approx(20 + 50 * np.log(2), abs=0.01)
    assert found["interquartile_range"] == pytest.approx(50 * np.log(3), abs=0.01)


def test_gompertz_closed_forms():
    ages, mode, scale = Ages.from_starts(np.arange(0, 130, 0.25)), 85.3, 9.0
    found = measured(jnp.exp((ages.midpoints - mode) / scale) / scale, ages)
    level = np.exp(-mode / scale)
    expectancy = scale * np.exp(level) * special.exp1(level)
    assert found["life_expectancy"] == pytest.approx(expectancy, abs=1e-3)
    assert found["modal_age"] == pytest.approx(mode, abs=0.01)
    assert found["e_dagger"] == pytest.approx(scale - level * expectancy, abs=0.01)
    doubled = scale * np.exp(2 * level) * special.exp1(2 * level)
    assert found["gini"] == pytest.approx(1 - doubled / expectancy, abs=1e-4)


@given(arrays(float, len(ABRIDGED), elements=st.floats(0, 50)))
def test_any_rates_give_a_valid_table(rates):
    table = jax.tree.map(np.asarray, table_of(rates, ABRIDGED))
    assert all(np.isfinite(column).all() for column in table)
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert ((table.ax >= 0) & (table.ax <= ABRIDGED.widths))[:-1].all()
    assert table.dx.sum() == pytest.approx(1)
    np.testing.assert_allclose(table.dx, table.mx * table.Lx, rtol=1e-9, atol=1e-200)
    assert table.ex[0] == pytest.approx(table.Lx.sum())


def test_every_measure_has_the_gradient_of_its_differences():
    ages = Ages.from_starts(range(111))
    function = jax.jit(
        lambda level: jnp.stack([*measured(jnp.exp(level + ages.starts / 10), ages).values()])
    )
    differences = (function(-10 + 1e-6) - function(-10 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jacrev(function)(-10.0), differences, rtol=1e-5)


def test_closing_is_continuous_and_leaves_well_observed_ages_alone():
    exposures = np.array([500, 200, 80, 20, 5, 1, 0.3, 0.0])
    deaths = np.array([200, 90, 40, 9, 3, 1, 0, 0.0])
    rates = closed_rates(deaths, exposures)
    np.testing.assert_allclose(rates[:4], deaths[:4] / exposures[:4])
    assert (rates[4:] > 0.3).all()
    deaths[6:], exposures[7] = 1e-6, 1e-6
    np.testing.assert_allclose(closed_rates(deaths, exposures), rates, atol=1e-4)


def test_conversions_invert_each_other():
    hazard = np.random.default_rng(0).uniform(0.001, 0.2, (len(ABRIDGED), 3))
    widths = ABRIDGED.widths
    survival = conversions.hazard_to_survival(hazard, widths)
    density = conversions.hazard_to_density(hazard, widths)
    np.testing.assert_allclose(survival[2], np.exp(-hazard[0] - 4 * hazard[1]))
    np.testing.assert_allclose(conversions.survival_to_hazard(survival, widths), hazard)
    np.testing.assert_allclose(conversions.survival_to_density(survival), density)
    np.testing.assert_allclose(conversions.density_to_survival(density, survival[-1]), survival)
    np.testing.assert_allclose(conversions.density_to_hazard(density, widths, survival[-1]), hazard)
