import numpy as np
import pytest
import statsmodels.api as sm

import jaxmort as jm


@pytest.fixture(scope="module")
def sweden(paper_data):
    return paper_data("SWE").select(sex="female", ages=(10, 100), years=(1950, 2014))


def test_one_dimension_matches_mortalitysmooth(sweden, reference):
    theirs = reference("pspline_1d")
    model = jm.model("p-spline", segments=18, smoothing=100)
    fit = jm.fit(model, sweden.select(years=theirs["year"].unique().tolist()))
    np.testing.assert_allclose(np.log(fit.rates()["rate"]), theirs["log_rate"], atol=1e-6)
    np.testing.assert_allclose(fit.estimates[0].ed, [10.2651, 10.2475, 10.0551], atol=1e-3)


def test_the_chosen_smoothing_is_the_best_of_the_grid(sweden):
    def bic(**options):
        (found,) = jm.fit(jm.model("p-spline", segments=18, **options), sweden).estimates
        return found.deviance + np.log(91) * found.ed

    best = np.min([bic(smoothing=10**log) for log in np.arange(-2, 6.1, 0.5)], axis=0)
    np.testing.assert_allclose(bic(), best, atol=0.01)


def test_two_dimensions_match_mortalitysmooth(sweden, reference):
    fit = jm.fit(jm.model("p-spline-2d", segments=(18, 13), smoothing=(10, 100)), sweden)
    np.testing.assert_allclose(
        np.log(fit.rates()["rate"]), reference("pspline_2d")["log_rate"], atol=1e-6
    )
    assert fit.summary()["ed"].item() == pytest.approx(138.797, abs=1e-3)
    assert jm.fit("p-spline-2d", sweden).summary()["bic"].item() <= 7714.52


@pytest.mark.parametrize(("name", "smoothing"), [("p-spline", 1e11), ("p-spline-2d", (1e11, 1e11))])
@pytest.mark.slow
def test_heavy_smoothing_is_a_log_linear_glm_with_its_errors_and_extrapolation(
    adults, name, smoothing
):
    data = adults.select(sex="male", years=2000 if name == "p-spline" else (2000, 2012))
    fit = jm.fit(jm.model(name, smoothing=smoothing), data)
    frame = data.to_frame().assign(year=lambda cells: cells["year"] - 2000)
    formula = "deaths ~ age" if name == "p-spline" else "deaths ~ age * year"
    glm = sm.GLM.from_formula(
        formula, frame, family=sm.families.Poisson(), exposure=frame["exposure"]
    ).fit()
    errors = np.sqrt(np.diag(glm.model.exog @ glm.cov_params() @ glm.model.exog.T))
    np.testing.assert_allclose(fit.rates()["log_std_error"], errors, rtol=1e-3)
    beyond = fit.rates(extend_to=120, extension="model")
    if name == "p-spline-2d":
        beyond = fit.forecast(2030, published=True, extend_to=120, extension="model").rates()
    expected = glm.predict(beyond.assign(year=beyond["year"] - 2000))
    np.testing.assert_allclose(beyond["rate"], expected, rtol=1e-2)


@pytest.mark.slow
def test_a_shape_constraint_holds(denmark):
    free, rising = (
        jm.fit(jm.model("p-spline", increasing_from=age), denmark) for age in (None, 20)
    )
    assert np.diff(free.estimates[1].log_rates[20:], axis=0).min() < -0.005
    assert np.diff(rising.estimates[1].log_rates[20:], axis=0).min() > -1e-4
