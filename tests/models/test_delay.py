import numpy as np
import pytest
import statsmodels.api as sm

import jaxmort as jm
from tests.helpers import values


@pytest.fixture(scope="module")
def eight(hmd):
    return hmd.select(population=["FRATNP", "JPN", "USA", "DNK"], ages=(0, 100))


@pytest.fixture(scope="module")
def code(eight):
    return jm.fit("code", eight.select(years=[1950, 2010]), chunk_size=16)


@pytest.mark.slow
def test_code_fits_as_well_as_in_its_paper(code):
    printed = [
        1.0,
        2.3,
        1.42,
        5.24,
        4.6,
        0.94,
        5.17,
        1.3,
        0.92,
        0.65,
        1.83,
        1.71,
        3.83,
        9.62,
        4.86,
        6.43,
    ]
    losses = code.losses()
    ratios = 1000 * losses["loss"] / printed
    # American and Danish men of 2010 are above the paper, which used an earlier HMD release.
    np.testing.assert_allclose(ratios[[11, 15]], [1.226, 1.026], atol=0.002)
    assert ratios.drop([11, 15]).max() < 1.01
    rival = jm.fit(jm.model("heligman-pollard", loss="code"), code.data, chunk_size=16).losses()
    assert (losses["loss"] < rival["loss"])[losses["year"] == 2010].all()


@pytest.mark.slow
def test_code_decomposes_as_in_its_paper(code):
    table = code.decompose(1950, 2010)
    effects = table.pivot_table("value", ["population", "sex"], "effect", sort=False)
    assert list(table.columns) == ["population", "sex", "effect", "value"]
    assert list(effects) == ["young_age", "delay", "middle_age", "old_age", "unexplained"]
    np.testing.assert_allclose(
        effects["delay"], [9.87, 10.42, 13.8, 12.12, 7.85, 10.35, 6.76, 4.12], atol=0.6
    )
    np.testing.assert_allclose(
        effects["young_age"], [5.05, 5.21, 12.1, 11.73, 2.38, 2.92, 2.45, 3.48], atol=0.6
    )
    observed = values(jm.measures(code.data), "life_expectancy")
    np.testing.assert_allclose(effects.sum(axis=1), observed[1::2] - observed[::2])


@pytest.mark.optimised
@pytest.mark.slow
def test_nidi_with_four_varying_parameters_has_the_papers_modal_ages(eight):
    fit = jm.fit(jm.model("nidi", form=4), eight.select(years=[1950, 2009]))
    printed = [
        80.9,
        90.7,
        75.4,
        86.6,
        78.3,
        92.6,
        74.3,
        86.2,
        80.1,
        89,
        75.4,
        84.8,
        80.1,
        87.3,
        79,
        83.8,
    ]
    np.testing.assert_allclose(values(fit.parameters(), "M"), printed, atol=1)
    assert fit.summary()["ed"].eq(12).all()


@pytest.mark.optimised
@pytest.mark.slow
def test_code_21_has_the_papers_errors_and_follows_the_mode(eight):
    fit = jm.fit("code-2.1", eight.select(population=["FRATNP", "USA", "JPN"], years=(1960, 2014)))
    cells = fit.data.to_frame()
    observed, fitted = (
        m / (1 + m / 2) for m in (cells["deaths"] / cells["exposure"], fit.rates()["rate"])
    )
    errors = (np.log(fitted / observed) ** 2).groupby(
        [cells["population"], cells["sex"]], sort=False
    ).mean() ** 0.5
    assert (errors <= 1.15 * np.array([0.0935, 0.12, 0.069, 0.0983, 0.0721, 0.0957])).all()
    gap = values(fit.parameters(), "M") + 0.5 - values(fit.measures(), "modal_age")
    assert abs(gap.mean()) < 0.5
    far = fit.life_table(extend_to=130, extension="model")
    assert far["age"].max() == 130
    assert far["qx"].between(0, 1).all()


def test_a_shared_scale_is_the_glm_with_a_level_for_each_year(adults):
    data = adults.select(sex="male", years=(2000, 2005))
    frame, fit = data.to_frame(), jm.fit(jm.model("gompertz", shared="c"), data)
    glm = sm.GLM.from_formula(
        "deaths ~ age + C(year)", frame, family=sm.families.Poisson(), exposure=frame["exposure"]
    ).fit()
    assert values(fit.parameters(), "c").item() == pytest.approx(1 / glm.params["age"])
    assert fit.summary()[["deviance", "ed"]].iloc[0].tolist() == pytest.approx([glm.deviance, 7])
    assert fit.bootstrap(8).status()["n_failed"].item() == 0


def test_fixed_and_bounded_parameters(adults):
    plain, fixed = jm.fit("gompertz", adults), jm.fit(jm.model("min-gev", fixed={"xi": 0}), adults)
    np.testing.assert_allclose(fixed.summary()["bic"], plain.summary()["bic"])
    assert (values(fixed.forecast(2020).parameters(), "xi", "upper") == 0).all()
    bounded = jm.fit(jm.model("gompertz", bounds={"c": (None, 5)}), adults)
    assert set(bounded.status()["status"]) == {"at_boundary"}
    np.testing.assert_allclose(values(bounded.parameters(), "c"), 5)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("makeham", lambda x, u, c, background: background + np.exp((x - u) / c) / c),
        ("siler", lambda x, a1, b1, a2, a3, b3: a1 * np.exp(-b1 * x) + a2 + a3 * np.exp(b3 * x)),
        (
            "heligman-pollard",
            lambda x, A, B, C, D, E, F, G, H: (
                1
                / (
                    1
                    / (
                        A ** ((x + B) ** C)
                        + D * np.exp(-E * np.log((x + 1e-300) / F) ** 2)
                        + G * H**x
                    )
                    + 0.5
                )
            ),
        ),
    ],
)
def test_printed_parameters_give_the_rates(denmark, name, formula):
    fit = jm.fit(name, denmark.select(sex="male", years=1990), chunk_size=16)
    parameters = fit.parameters().set_index("parameter")["value"]
    rates, hazards = fit.rates()["rate"].to_numpy(), formula(np.arange(120.0), **parameters)
    np.testing.assert_allclose(rates[:99], hazards[:99])
    # The open group, 99+, has the rate of all the ages that it holds.
    survival = np.exp(-np.cumsum(np.repeat(hazards[99:], 1000)) / 1000)
    assert rates[99] == pytest.approx(1000 / survival.sum(), rel=1e-3)


@pytest.mark.slow
def test_reduced_forms_fit_no_better_and_silers_forms_alike(denmark):
    def loss(name, **options):
        return (
            jm.fit(jm.model(name, **options), denmark.select(sex="male", years=1990), chunk_size=16)
            .losses()["loss"]
            .item()
        )

    assert loss("code") < loss("code", slopes=1)
    assert loss("siler") == pytest.approx(loss("siler", modal=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"M": (90, 80)}}, "contradict"),
        ({"bounds": {"M": (70, 80)}, "fixed": {"M": 90}}, "outside its bounds"),
        ({"shared": ["b4"]}, "Unknown parameter"),
        ({"loss": "squares"}, "Unknown loss"),
    ],
)
def test_contradictory_options(options, message):
    with pytest.raises(jm.JaxmortError, match=message):
        jm.model("code", **options)


def test_fewer_ages_than_parameters(denmark):
    with pytest.raises(jm.JaxmortError, match="8 parameters"):
        jm.fit("nidi", denmark.select(ages=(0, 5)))
