import numpy as np
import pytest

import jaxmort as jm
from tests.helpers import values


@pytest.mark.parametrize(
    ("method", "column"),
    [("arriaga", "arriaga"), ("stepwise", "stepwise"), ("gradient", "horiuchi_200")],
)
def test_against_the_reference(hmd, reference, method, column):
    a, b = (
        hmd.select(population=name, sex="male", years=2019, open_age=100) for name in ("POL", "SWE")
    )
    found = jm.decompose(a, b, method=method)
    np.testing.assert_allclose(found["value"], reference("peers/decomposition")[column], atol=1e-5)


@pytest.mark.parametrize("measure", ["life_expectancy", "gini", "e_dagger"])
@pytest.mark.parametrize("method", ["stepwise", "gradient"])
def test_the_parts_add_up_between_the_sexes(denmark, method, measure):
    both = denmark.select(years=2012)
    found = jm.decompose(
        both.select(sex="female"), both.select(sex="male"), method=method, measure=measure
    )
    assert found["value"].sum() == pytest.approx(
        np.diff(values(jm.measures(both), measure))[0], abs=1e-9
    )


def test_causes_share_each_ages_contribution(denmark):
    men = denmark.select(sex="male", years=[1980, 2010])
    frame = men.to_frame()
    steady = frame["exposure"] * np.tile(frame.eval("deaths / exposure")[100:], 2) / 10
    causes = {
        "steady": jm.from_frame(frame.assign(deaths=steady)),
        "other": jm.from_frame(frame.assign(deaths=frame["deaths"] - steady)),
    }
    found, whole = (jm.decompose(each, each, years=(1980, 2010)) for each in (causes, men))
    np.testing.assert_allclose(
        found.query("component == 'steady' and age < 95")["value"], 0, atol=1e-9
    )
    np.testing.assert_allclose(found.groupby("age")["value"].sum(), whole["value"], atol=1e-9)


def test_a_forecasts_gain_has_intervals(adults):
    forecast = jm.fit("poisson-lee-carter", adults.select(sex="male")).forecast(2030, paths=20)
    found = jm.decompose(forecast, forecast, years=(2012, 2030))
    now, then = (
        values(each.measures(), "life_expectancy")[-1] for each in (forecast.fit, forecast)
    )
    assert found["value"].sum() == pytest.approx(then - now, abs=1e-3)
    assert (found["lower"] < found["upper"]).all()
    with pytest.raises(jm.JaxmortError, match="one series on each side"):
        jm.decompose(adults, adults, years=(2000, 2010))
