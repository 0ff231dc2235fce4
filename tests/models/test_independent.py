"""Families of models against NumPy and closed forms, with no need for the reference data.

The laws, the splines, the cohort models, TOPALS and STAD have such tests in their own files.
"""

import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values

AGES = np.arange(100)


def exact(rates, ages=AGES, **labels):
    exposures = np.full(rates.shape, 1e6)
    return jm.from_arrays(
        rates * exposures, exposures, ages, 1990 + np.arange(rates.shape[1]), **labels
    )


def first_component(log_rates):
    """Return the best approximation of rank one to the log rates less their mean at each age."""
    left, sizes, right = np.linalg.svd(log_rates - log_rates.mean(axis=1, keepdims=True))
    return sizes[0] * np.outer(left[:, 0], right[0])


def test_lee_carter_is_numpys_svd(denmark):
    data = denmark.select(sex="male", ages=(40, 90))
    observed = np.log(data.series[0].deaths / data.series[0].exposures)
    (found,) = jm.fit(jm.model("lee-carter", adjust="none"), data).estimates
    expected = observed.mean(axis=1, keepdims=True) + first_component(observed)
    np.testing.assert_allclose(found.log_rates, expected, atol=1e-7)


def test_li_lee_is_two_of_numpys_svds(denmark):
    data = denmark.select(ages=(40, 90))
    women, men = data.series
    common = first_component(
        np.log((women.deaths + men.deaths) / (women.exposures + men.exposures))
    )
    fit = jm.fit(jm.model("li-lee", method="svd"), data)
    observed = np.log(men.deaths / men.exposures)
    expected = observed.mean(axis=1, keepdims=True) + common + first_component(observed - common)
    np.testing.assert_allclose(fit.estimates[1].log_rates, expected, atol=1e-6)


@pytest.mark.slow
def test_code_recovers_the_parameters_of_its_papers_formula():
    truth = {"A": 0.002, "B": 0.3, "a": 0.0004, "M": 83.4, "b1": 0.09, "b2": 0.11, "b3": 0.13}

    def logistic(slope, distance):
        return slope * np.exp(slope * distance) / (1 + slope / 0.7 * np.exp(slope * distance))

    z, (b1, b2, b3) = AGES - truth["M"], (truth[name] for name in ("b1", "b2", "b3"))
    c1 = logistic(b1, -30) - logistic(b2, -30)
    c2 = logistic(b2, 0) + c1 - logistic(b3, 0)
    adult = np.select(
        [z <= -30, z <= 0], [logistic(b1, z), logistic(b2, z) + c1], logistic(b3, z) + c2
    )
    q = truth["A"] / (AGES + truth["B"]) + truth["a"] / (1 + np.exp(16 - AGES)) + adult
    found = jm.fit("code", exact((q / (1 - q / 2))[:, None])).parameters()
    assert {name: values(found, name).item() for name in truth} == pytest.approx(truth, rel=1e-3)


@pytest.mark.slow
def test_three_components_recover_a_known_sum_of_exponentials():
    age, time = AGES[:, None], np.linspace(0, 1, 12)
    truth = {
        "childhood": np.exp(-6 - 0.35 * age - 0.5 * time),
        "early_adult": np.exp(-7 - ((age - 23) / 8) ** 2 - 0.2 * time),
        "senescent": np.exp(-10.5 + 0.1 * age - 0.3 * time),
    }
    total = sum(truth.values())
    table = jm.fit("3c-slc", exact(total)).components()
    for name, rates in truth.items():
        found = table.loc[table["component"] == name, "rate"].to_numpy().reshape(12, 100).T
        leads = (rates > total / 2) & (age > 0)
        assert np.abs(np.log(found[leads] / rates[leads])).mean() < 0.1


def test_the_ensemble_without_a_reference_continues_a_pure_shift():
    """A Gompertz hazard that moves 0.2 years a year adds 0.2 years to life expectancy at birth."""
    ages = np.arange(111)
    rates = np.exp((ages[:, None] + 0.5 - 75 - 0.2 * np.arange(30)) / 9) / 9
    fit = jm.fit(jm.model("ensemble", reference=None), exact(np.minimum(rates, 1) + 1e-5, ages))
    ahead = values(fit.forecast(2029, paths=200).measures(), "life_expectancy")
    assert ahead[-1] - ahead[0] == pytest.approx(9 * 0.2, abs=0.06)
