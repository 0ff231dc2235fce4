import numpy as np
import pytest

import jaxmort as jm
from jaxmort.models.laws import heligman_pollard

# MortalityLaws' names. Its Beard-Makeham is Perks's law, and its first Carriere ties two spreads.
SAME = {"beard": "beard", "beard_makeham": "perks", "kannisto_makeham": "kannisto-makeham"}
LARGE = {"rogersplanck": "rogers-planck", "carriere1": "carriere"}


@pytest.mark.parametrize(
    "law", [*SAME, *(pytest.param(name, marks=pytest.mark.slow) for name in LARGE)]
)
def test_no_worse_than_the_refined_reference(reference, paper_data, hmd, law):
    for row in reference("peers/laws_summary").query("law == @law").itertuples():
        source = (
            paper_data("GBRTENW") if row.population == "GBRTENW" else hmd.select(population="ITA")
        )
        data = source.select(sex=row.sex, years=row.year, ages=(row.age_from, row.age_to))
        fit = jm.fit(jm.model((SAME | LARGE)[law], evaluate_at="start"), data, chunk_size=4)
        assert fit.summary()["deviance"].item() <= row.deviance_refined * (1 + 1e-6)


@pytest.mark.parametrize("form", [2, 3, 4])
def test_the_heligman_pollard_forms_in_their_papers_terms(form):
    law = getattr(heligman_pollard, f"HeligmanPollard{form}")()
    p = dict(zip("ABCDEFGHK", [5e-4, 0.02, 0.1, 8e-4, 9.0, 21.0, 4e-5, 1.1, 1.2], strict=True))
    age, classic = np.arange(1.0, 90), law.classic(p)
    young = p["A"] ** ((age + p["B"]) ** p["C"]) + p["D"] * np.exp(
        -p["E"] * np.log(age / p["F"]) ** 2
    )
    old = p["G"] * classic["H"] ** (age ** p["K"] if form == 4 else age)
    expected = young + old / (1 + old * (p["K"] if form == 3 else 1))
    np.testing.assert_allclose(law.probability(p, age), expected)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore::jaxmort.JaxmortWarning")
def test_a_fit_on_a_flat_ridge_depends_on_neither_route_nor_batch(hmd, monkeypatch):
    data = hmd.select(years=(1980, 2014), ages=(0, 100))
    monkeypatch.setenv("JAXMORT_COMPILE", "never")
    alone = jm.fit("rogers-planck", data.select(population="ISL"))
    monkeypatch.setenv("JAXMORT_COMPILE", "always")
    among = jm.fit("rogers-planck", data, chunk_size=1056).select(population="ISL")
    np.testing.assert_allclose(alone.parameters()["value"], among.parameters()["value"], rtol=1e-9)


@pytest.mark.parametrize("open_age", [80, 85])
def test_makeham_is_no_worse_than_gompertz_if_the_open_group_holds_most_deaths(hmd, open_age):
    data = hmd.select(
        population=["CHE", "JPN"],
        sex="female",
        years=(1990, None),
        ages=(30, None),
        open_age=open_age,
    )
    makeham, gompertz = (jm.fit(name, data).status() for name in ("makeham", "gompertz"))
    assert (makeham["deviance"] <= gompertz["deviance"] + 1e-3).all()
