"""Absurd counts and malformed arguments are refused at once, with a `JaxmortError`."""

import pytest

import jaxmort as jm

HUGE = 10**9


@pytest.fixture(scope="module")
def fit(adults):
    return jm.fit("gompertz", adults)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.bootstrap(HUGE), "replicates must be at most"),
        (lambda fit: jm.observed(fit.data).bootstrap(10**6), "would hold"),
        (lambda fit: jm.fit("p-spline", fit.data).forecast(2500, paths=10**6), "would hold"),
        (lambda fit: fit.posterior(HUGE), "draws must be at most"),
        (lambda fit: fit.annuity(65, 0.02, frequency=HUGE), "frequency must be at most"),
        (lambda fit: fit.annuity(65, 0.02, close_at=HUGE), "close_at must be at most"),
        (lambda fit: fit.annuity(65, 0.02, deferment=HUGE), "deferment must be at most"),
        (lambda fit: fit.annuity(range(HUGE), 0.02), "where the table ends"),
        (lambda fit: fit.annuity(65, 0.02, year=(0, HUGE)), "a list or range"),
        (lambda fit: fit.measures(cohort=range(HUGE * 100), age=90), "a list or range"),
        (lambda fit: jm.backtest("gompertz", fit.data, origins=2000, horizon=HUGE), "at most 500"),
        (lambda fit: jm.calibrate(fit, "u", targets={"gini": 0.1}, max_steps=HUGE), "at most"),
        (lambda fit: jm.calibrate(fit, "u", targets={"gini": 0.1}, years=range(HUGE)), "at most"),
        (lambda fit: jm.model("p-spline", segments=100_000), "at most 500"),
        (lambda fit: jm.model("p-spline-2d", segments=(400, 400)), "at most 10,000"),
        (lambda fit: jm.model("hyndman-ullah", rank=HUGE), "at most"),
        (lambda fit: jm.VAR(lags=HUGE), "at most"),
        (lambda fit: fit.decompose([1974, 1980], 2012), "start must be a whole number"),
        (lambda fit: jm.decompose(fit, fit, years=(1, 2, 3)), "a pair"),
        (lambda fit: jm.fit("c-stad", jm.sample().to_cohorts()), r"select\(ages="),
    ],
)
def test_it_is_refused(fit, call, message):
    with pytest.raises(jm.JaxmortError, match=message):
        call(fit)


def test_one_year_serves_both_sides_of_a_decomposition(denmark):
    men, women = (denmark.select(sex=sex) for sex in ("male", "female"))
    assert jm.decompose(men, women, years=2000).equals(jm.decompose(men, women, years=(2000, 2000)))
