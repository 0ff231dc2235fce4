import jax
import numpy as np
import openpyxl
import pytest

import jaxmort as jm
from jaxmort import functions
from tests.helpers import values

CONTRACTS = {
    "annuity_due": ("annuity", {}),
    "annuity_immediate": ("annuity", {"due": False}),
    "annuity_due_10": ("annuity", {"term": 10}),
    "annuity_due_deferred_10": ("annuity", {"deferment": 10}),
    "annuity_due_monthly": ("annuity", {"frequency": 12}),
    "whole_life": ("insurance", {}),
    "whole_life_monthly": ("insurance", {"frequency": 12}),
    "term_10": ("insurance", {"term": 10}),
    "term_20": ("insurance", {"term": 20}),
    "pure_endowment_10": ("insurance", {"term": 10, "on_death": 0, "on_survival": 1}),
    "endowment_20": ("insurance", {"term": 20, "on_survival": 1}),
    "increasing_term_10": ("insurance", {"term": 10, "increasing": True}),
}


@pytest.fixture(scope="module")
def fit(denmark):
    return jm.fit("poisson-lee-carter", denmark.select(ages=(50, 98)))


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(2075, paths=40)


@pytest.mark.parametrize("table", ["SULT", "GBRTENW male 2011"])
def test_against_the_reference(reference, hmd, table):
    expected = reference("peers/actuarial").query("table == @table")
    data, last = hmd.select(population="GBRTENW", sex="male", years=2011), 100
    if table == "SULT":
        ages, last = np.arange(20, 131), 130
        hazards = 0.00022 + 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)
        data = jm.from_arrays(1e6 * hazards, np.full(ages.size, 1e6), ages, 2000)
    result, interest = jm.observed(data), expected["interest"].iloc[0]

    def check(column, method, ages=expected["age"], interest=interest, **terms):
        found = getattr(result, method)(
            ages, interest, close_at=last, survival="exponential", **terms
        )
        wanted = expected.loc[expected["age"].isin(np.atleast_1d(ages)), column]
        np.testing.assert_allclose(found["value"], wanted, atol=1e-6, rtol=0, err_msg=column)

    for column, (method, terms) in CONTRACTS.items():
        check(column, method, **terms)
    check("whole_life_second_moment", "insurance", interest=(1 + interest) ** 2 - 1)
    check("curtate_e", "annuity", interest=0, due=False)
    for age in expected["age"]:
        check("joint_annuity_due", "annuity", age, second_age=age)
        check("last_survivor_annuity_due", "annuity", age, second_age=age, lives="last")


def test_a_cohort_annuity_is_the_sum_along_each_paths_diagonal(forecast):
    cells = forecast.draws("rates", extend_to=120).query(
        "sex == 'male' and year - age == 1950 and 65 <= age < 120"
    )
    rates = cells["rate"].to_numpy().reshape(40, -1).T
    alive = np.vstack([np.ones(40), np.cumprod(1 - rates / (1 + rates / 2), axis=0)])
    paths = 1.02 ** -np.arange(len(alive)) @ alive
    found = forecast.annuity(65, 0.02, cohort=1950, level=[0.5, 0.9], quantiles=0.995).query(
        "sex == 'male'"
    )
    assert list(found.columns[2:7]) == ["cohort", "age", "value", "lower", "upper"]
    np.testing.assert_allclose(found["value"], np.median(paths), rtol=1e-6)
    np.testing.assert_allclose(found["upper"], np.quantile(paths, [0.75, 0.95]), rtol=1e-6)
    np.testing.assert_allclose(found["quantile_0.995"], np.quantile(paths, 0.995), rtol=1e-6)
    by_year = forecast.annuity([65, 70], 0.02, cohort=True, year=2015)
    assert by_year["cohort"].tolist() == [1950, 1945] * 2
    assert by_year["value"][2] == pytest.approx(found["value"].iloc[0])
    assert forecast.annuity(65, 0.02, cohort=True)["cohort"].agg(["min", "max"]).tolist() == [
        1909,
        1956,
    ]


def test_identities_of_indexation_curves_and_two_lives(fit):
    def value(interest, **terms):
        return fit.annuity(65, interest, year=2012, **terms)["value"].to_numpy()

    np.testing.assert_allclose(value(0.05, indexation=0.02), value(1.05 / 1.02 - 1))
    np.testing.assert_allclose(
        value([0.01] * 9 + [0.03]), value(0.01, term=10) + value(0.03, deferment=10)
    )
    couple = {"second_age": 62, "second_sex": "female"}
    wife = fit.annuity(62, 0.02, year=2012)["value"][0]
    np.testing.assert_allclose(
        value(0.02, **couple) + value(0.02, lives="last", **couple), value(0.02) + wife
    )
    bootstrap = fit.bootstrap(20).annuity(65, 0.02, year=2012)
    np.testing.assert_allclose(bootstrap["value"], value(0.02))
    assert (bootstrap["lower"] < bootstrap["upper"]).all()


def test_the_gradient_in_the_interest_is_the_duration():
    dying = np.array([0.1, 0.2, 1.0])
    slope = jax.grad(lambda interest: functions.present_value(dying, interest))(0.02)
    assert float(slope) == pytest.approx(-0.9 / 1.02**2 - 2 * 0.72 / 1.02**3)


def test_mistakes(forecast, fit):
    with pytest.raises(jm.JaxmortError, match="Forecast to 2079"):
        forecast.annuity(65, 0.02, cohort=1960)
    with pytest.raises(jm.JaxmortError, match="need a bootstrap"):
        fit.annuity(65, 0.02, quantiles=0.995)


def test_cohorts_in_every_table(forecast, fit):
    diagonal = forecast.rates().query("year - age == 1960 and age >= 65")["rate"]
    np.testing.assert_allclose(forecast.rates(cohort=1960, age=65)["rate"], diagonal)
    table = forecast.life_table(cohort=(1959, 1960), age=65).query("age == 65")
    measures = forecast.measures(cohort=[1959, 1960], age=65)
    np.testing.assert_allclose(table["ex_upper"], values(measures, "life_expectancy", "upper"))
    draws = forecast.draws(cohort=1960, age=65).query("measure == 'life_expectancy'")
    np.testing.assert_allclose(
        draws.groupby("sex")["value"].median(), values(measures, "life_expectancy")[1::2]
    )
    assert fit.life_table(cohort=True, age=70)["cohort"].unique().tolist() == list(
        range(1904, 1915)
    )
    period = forecast.life_table(age=65).query("age == 65")
    np.testing.assert_allclose(
        period["ex_lower"], values(forecast.measures(age=65), "life_expectancy", "lower")
    )


def test_improvements_as_a_matrix_and_a_workbook(fit, forecast, tmp_path):
    rates, found = (jm.to_matrix(each).loc["male"] for each in (fit.rates(), fit.improvements()))
    np.testing.assert_allclose(found, 1 - rates.iloc[:, 1:] / rates.iloc[:, :-1].to_numpy())
    ahead = forecast.improvements()
    assert ahead["year"].min() == 2013
    jm.write_workbook(ahead, tmp_path / "a.xlsx")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames[:3] == ["DNK female", "DNK female lower", "DNK female upper"]
    assert book["DNK female"]["B2"].value == pytest.approx(ahead["improvement"][0])


@pytest.mark.parametrize("contract", ["annuity", "insurance"])
def test_the_draws_of_a_contract_have_its_quantiles(adults, contract):
    forecast = jm.fit("lee-carter", adults).forecast(to=2040, paths=30)
    terms = {"age": [60, 65], "interest": 0.02, "cohort": [1950, 1952], "term": 15}
    table = getattr(forecast, contract)(**terms).set_index(["sex", "cohort", "age"]).sort_index()
    draws = forecast.draws(contract, **terms).groupby(["sex", "cohort", "age"])["value"]
    assert (draws.size() == 30).all()
    np.testing.assert_allclose(draws.median(), table["value"])
    np.testing.assert_allclose(draws.quantile(0.9), table["upper"])
    for call in (
        lambda: forecast.draws(contract, age=65),
        lambda: forecast.draws(contract, **terms, extend_to=110),
        lambda: forecast.draws("rates", interest=0.02),
    ):
        with pytest.raises(jm.JaxmortError, match=r"interest|extend_to"):
            call()


def test_interest_in_per_cent_is_refused(denmark):
    with pytest.raises(jm.JaxmortError, match=r"For 2%, write 0\.02"):
        jm.observed(denmark).annuity(65, 2)
