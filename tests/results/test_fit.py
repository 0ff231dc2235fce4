from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


def test_tables_have_their_columns(adults):
    fit = jm.fit("gompertz", adults)
    for table, columns in {
        "summary": "model deviance ed bic n_fits n_failed",
        "status": "year status iterations deviance",
        "parameters": "parameter year age value",
        "rates": "year age rate",
        "measures": "year measure value",
        "life_table": "year age mx qx ax lx dx Lx Tx ex",
    }.items():
        expected = ["population", "sex", *columns.split()]
        assert list(getattr(fit, table)().columns[: len(expected)]) == expected
    row = fit.summary().iloc[0]
    assert row["bic"] == pytest.approx(row["deviance"] + np.log(69 * 39) * 78)
    at_65 = fit.measures(age=65).query("measure == 'life_expectancy'")["value"]
    np.testing.assert_allclose(at_65, fit.life_table().query("age == 65")["ex"])


def test_results_do_not_depend_on_chunks_threads_or_company(adults):
    usual = jm.fit("gompertz", adults).parameters()
    pd.testing.assert_frame_equal(
        usual, jm.fit("gompertz", adults, chunk_size=7, threads=3).parameters(), rtol=1e-10
    )
    alone = jm.fit("gompertz", adults.select(sex="male", years=2000)).parameters()
    np.testing.assert_allclose(
        alone["value"], usual.query("sex == 'male' and year == 2000")["value"]
    )


def test_a_failure_is_counted_and_never_looks_like_a_result(adults):
    with pytest.warns(jm.JaxmortWarning, match="2 no_data"):
        fit = jm.fit("gompertz", adults.select(exclude_years=[1980]))
    assert fit.summary()["n_failed"].tolist() == [1, 1]
    for table, column in (("parameters", "value"), ("rates", "rate"), ("measures", "value")):
        frame = getattr(fit, table)()
        assert (frame[column].isna() == (frame["year"] == 1980)).all()
    hurried = jm.fit(jm.model("min-gev", max_steps=1), adults)
    failed = hurried.status()["status"] == "max_steps"
    assert failed.any()
    assert hurried.status().loc[failed, "deviance"].isna().all()


def test_series_with_different_ages_share_a_call(adults):
    young = adults.select(ages=(30, 80)).to_frame().assign(population="young")
    fit = jm.fit("gompertz", jm.from_frame(pd.concat([adults.to_frame(), young])))
    assert fit.rates().groupby("population")["age"].max().to_dict() == {"DNK": 98, "young": 80}


def test_the_pure_function_gives_the_same_estimate(adults):
    series, model = adults.series[0], jm.model("min-gev")
    pure = jax.jit(
        lambda deaths: jm.estimate(
            model, deaths, series.exposures, series.ages.starts, series.years
        )
    )
    np.testing.assert_allclose(
        pure(series.deaths).log_rates, jm.fit(model, adults).estimates[0].log_rates, atol=1e-7
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: jm.fit("mingev", data), "Did you mean 'min-gev'"),
        (lambda data: jm.fit("gompertz", data.to_frame()), "from_frame"),
        (lambda data: jm.fit("gompertz", data, evaluate_at="mid"), "jaxmort.model"),
        (lambda data: jm.fit(["gompertz", "gompertz"], data), "same name"),
        (lambda data: jm.model("gompertz", evaluate="mid"), "evaluate_at"),
        (lambda data: jm.fit("gompertz", data).bootstrap(10, level=80), "between 0 and 1"),
    ],
)
def test_mistakes_in_the_call(adults, call, message):
    with pytest.raises(jm.JaxmortError, match=message):
        call(adults)


def test_a_series_on_which_every_model_fails_has_no_winner(adults):
    women, men = adults.series
    data = jm.MortalityData((women, men.without_cells(men.years > 0)))
    fits = jm.fit(["gompertz", "kannisto"], data)
    assert fits.summary().query("sex == 'male'")["rank"].isna().all()
    assert fits.ranks()["n_first"].sum() == 1


def test_a_model_that_fails_alone_ranks_last(adults):
    good = jm.fit("gompertz", adults.select(sex="male", years=2012))
    failed = replace(
        good,
        estimates=tuple(
            each._replace(
                status=0 * each.status + jm.Status.STALLED, deviance=np.nan * each.deviance
            )
            for each in good.estimates
        ),
    )
    ranks = jm.Comparison({"failed": failed, "good": good}).ranks()
    assert ranks["mean_rank"].tolist() == [1, 2]
