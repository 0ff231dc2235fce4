import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import simulated, values

AGES = np.arange(100)
ALPHA, BETA = -9 + 0.085 * AGES, np.linspace(2, 0.5, 100) / 125


def surface(kappa, exposure=1e8):
    return simulated(np.exp(ALPHA[:, None] + BETA[:, None] * kappa), exposure, AGES)


@pytest.mark.parametrize(
    ("label", "name", "options"),
    [
        ("poisson", "poisson-lee-carter", {}),
        ("svd", "lee-carter", {"adjust": "none"}),
        ("total_deaths", "lee-carter", {}),
        ("life_expectancy", "lee-miller", {}),
        ("deaths_by_age", "booth-maindonald-smith", {}),
    ],
)
def test_the_r_packages_results(paper_data, reference, label, name, options):
    fit = jm.fit(jm.model(name, **options), paper_data("GBRTENW"))
    theirs = reference("lee_carter").query("model == @label")
    np.testing.assert_allclose(fit.parameters()["value"], theirs["value"], rtol=1e-5)
    summary = fit.summary()
    deviance = reference("lee_carter_deviance").query("model == @label")["deviance"]
    assert summary["deviance"].item() == pytest.approx(deviance.item(), rel=1e-5)
    assert summary["ed"].item() == 2 * 101 + 51 - 2


def test_smooth_lee_carter_against_the_thesis(paper_data):
    summary = jm.fit(
        "smooth-lee-carter", paper_data("CHE").select(ages=(0, 100), years=(1960, 2016))
    ).summary()
    assert (summary["bic"] <= 1.02 * np.array([8975, 11340])).all()
    np.testing.assert_allclose(summary["deviance"], [7631, 9956], rtol=0.02)


def test_bms_finds_where_the_trend_became_linear():
    kappa = np.concatenate([np.zeros(14), -2.0 * np.arange(25)])
    fit = jm.fit(jm.model("booth-maindonald-smith", choose_period=True), surface(kappa))
    kept = fit.parameters().query("parameter == 'kappa'").dropna(subset="value")["year"]
    assert 1964 <= kept.min() <= 1969
    drift = np.diff(values(fit.forecast(2000).parameters(), "kappa"))
    np.testing.assert_allclose(drift, -2, atol=0.02)


@pytest.mark.slow
def test_robust_components_ignore_a_war_and_weighted_ones_follow_recent_years():
    log_rates = ALPHA[:, None] + BETA[:, None] * np.linspace(20, -20, 39)
    war = log_rates.copy()
    war[18:40, 10] += 4
    data = simulated(np.exp(war), 1e8, AGES)

    def fitted(variant, name):
        return values(
            jm.fit(jm.model("hyndman-ullah", rank=1, variant=variant), data).parameters(), name
        )

    assert (
        np.corrcoef(fitted("robust", "beta_1"), BETA)[0, 1]
        > 0.99
        > np.corrcoef(fitted("plain", "beta_1"), BETA)[0, 1]
    )
    recent = np.average(log_rates, axis=1, weights=0.9 ** np.arange(39)[::-1])
    np.testing.assert_allclose(fitted("weighted", "alpha")[50:], recent[50:], atol=0.005)


def test_coda_is_the_svd_of_centred_log_ratios(denmark):
    data = denmark.select(sex="female", ages=(50, 99), open_age=90)
    (series,) = data.series
    survival = np.exp(
        -np.cumsum(np.vstack([np.zeros(39), (series.deaths / series.exposures)[:-1]]), axis=0)
    )
    ratios = np.log(-np.diff(survival, axis=0, append=0))
    ratios -= ratios.mean(axis=0)
    left, sizes, right = np.linalg.svd(ratios - ratios.mean(axis=1, keepdims=True))
    deaths = np.exp(ratios.mean(axis=1, keepdims=True) + sizes[0] * np.outer(left[:, 0], right[0]))
    expected = -np.diff(np.log(np.cumsum(deaths[::-1], axis=0)[::-1]), axis=0)
    np.testing.assert_allclose(np.exp(jm.fit("coda", data).estimates[0].log_rates[:-1]), expected)


@pytest.mark.parametrize("name", ["lee-carter", "poisson-lee-carter", "smooth-lee-carter", "coda"])
@pytest.mark.slow
def test_a_population_of_fifty_thousand(name):
    data = surface(np.linspace(20, -20, 39), exposure=500)
    assert (data.series[0].deaths == 0).mean() > 0.25
    fit = jm.fit(name, data)
    assert fit.summary()["n_failed"].item() == 0
    assert (fit.forecast(2010).rates()["rate"] > 0).all()
    gap = values(fit.measures(), "life_expectancy") - values(jm.measures(data), "life_expectancy")
    assert abs(gap.mean()) < 2.5


def test_too_few_years_and_unfinished_cohorts(denmark, paper_data):
    with pytest.raises(jm.JaxmortError, match="at least 3 years"):
        jm.fit("lee-carter", denmark.select(years=2000))
    with pytest.raises(jm.JaxmortError, match="complete cohorts"):
        jm.fit("lee-carter", paper_data("SWE_cohort"))
