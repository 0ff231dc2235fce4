import numpy as np
import pytest
from scipy import integrate

import jaxmort as jm
from tests.helpers import values


@pytest.fixture(scope="module")
def fit(adults):
    return jm.fit("gompertz", adults.select(sex="male", years=[1974, 2012]))


def test_gradient_effects_are_the_path_integrals(fit):
    (u, c), ages = (values(fit.parameters(), name) for name in "uc"), np.arange(30, 99)

    def expectancy(u, c):
        deaths = 1e9 * np.exp((ages - u) / c) / c
        return jm.measures(jm.from_arrays(deaths, np.full(69, 1e9), ages, 2000))["value"][0]

    def shift_rate(t):
        at = np.interp(t, [0, 1], u), np.interp(t, [0, 1], c)
        return (
            (expectancy(at[0] + 1e-4, at[1]) - expectancy(at[0] - 1e-4, at[1]))
            / 2e-4
            * np.diff(u)[0]
        )

    table = fit.decompose(1974, 2012).set_index("effect")["value"]
    assert table["shift"] == pytest.approx(
        integrate.fixed_quad(np.vectorize(shift_rate), 0, 1, n=4)[0]
    )
    assert table.sum() == pytest.approx(expectancy(u[1], c[1]) - expectancy(u[0], c[0]))
    np.testing.assert_allclose(fit.decompose(2012, 1974)["value"], -table)


def test_only_the_stepwise_method_depends_on_order(fit):
    def shift(method, order):
        table = fit.decompose(
            1974, 2012, measure="gini", method=method, groups={name: name for name in order}
        )
        return table.set_index("effect")["value"]["u"]

    assert shift("gradient", "uc") == pytest.approx(shift("gradient", "cu"))
    assert shift("stepwise", "uc") != pytest.approx(shift("stepwise", "cu"), rel=1e-3)


def test_intervals_and_missing_years(fit):
    table = fit.bootstrap(100).decompose(1974, 2012)
    assert ((table["lower"] < table["value"]) & (table["value"] < table["upper"])).all()
    with pytest.raises(jm.JaxmortError, match="both 1950 and 2012"):
        fit.decompose(1950, 2012)
