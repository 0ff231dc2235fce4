"""Random models, data and options, valid or not.

Every call gives finite numbers, or a warning that explains the empty ones, or a `JaxmortError`.
"""

import inspect
import itertools
import os
import random
import re

import numpy as np
import pytest

import jaxmort as jm
from jaxmort.models.registry import option_names
from tests.helpers import first_age, warnings_of

# Set a larger number to search further.
SEEDS = int(os.environ.get("JAXMORT_RANDOM_CALLS", 48))
NONSENSE = [
    -1,
    0,
    1.5,
    np.nan,
    np.inf,
    10**12,
    "x",
    "",
    [],
    [1, 2, 3],
    (2,),
    {},
    {"a": 1},
    True,
    None,
]
FORECAST = {
    "level": [0.5, 0.99],
    "refits": [3],
    "seed": [7],
    "method": ["residual"],
    "jump_off": ["observed", "fitted"],
    "jump_off_year": [2009, 2012, 1999],
    "window": [6, 10, (2001, 2010), (None, 2008), (2011, None)],
    "exclude_years": [[2012], [2003, 2004], range(1990, 2013)],
    "shock_years": ["auto", [2012], [2005], range(2001, 2013)],
    "fade": [0.0, 1.0],
    "time_series": ["published", "no-drift", "var", jm.VAR(2), {"kappa": "var-trend"}],
    "innovations": ["resampled"],
    "parameter_uncertainty": [False],
    "fixed": [{"kappa": 0}, {"u": {2020: 90}}, {"c": -1}, {"s": [1, 2]}, {"kappa": 1e6}],
    "correlate_sexes": [True],
    "life_expectancy": [{2020: 52}, {2020: 84}, {"male": {2020: 30}}, {2020: np.nan}],
    "rotate": [True],
    "long_term_rate": [0.015, {60: 0.02, 100: 0}],
    "past": ["fitted"],
}
VIEW = {
    "age": [60, 80, 97],
    "extend_to": [100, 120],
    "extension": ["model", "coherent"],
    "infant_rule": ["half"],
    "without": ["senescent"],
}
COHORT = {"cohort": [True, 1915, (1910, 1920)]}
TERMS = COHORT | {
    "year": [2012, 2015],
    "term": [1, 10],
    "deferment": [5, 100],
    "frequency": [12],
    "indexation": [0.01],
    "increasing": [True],
    "second_age": [60, 115],
    "second_sex": ["female"],
    "lives": ["last"],
    "close_at": [80, 130],
    "survival": ["exponential"],
    "level": [[0.5, 0.9]],
    "quantiles": [0.995],
}
TABLES = {
    "rates": VIEW | COHORT,
    "measures": VIEW | COHORT | {"until": [85]},
    "life_table": VIEW | COHORT,
    "improvements": {"age": VIEW["age"]},
    "annuity": TERMS | {"due": [False]},
    "insurance": TERMS | {"on_death": [0, 2.0], "on_survival": [1]},
}
NUMBERS = {"rate", "value", "lower", "upper", "improvement", "qx", "ex"}
EXPLANATIONS = re.compile(
    "empty|failed|no rates|no_data|too_few_data|no_mode|not_finite|max_steps|stalled"
)


def some_data(draw, name):
    data = jm.sample().select(years=(1999, 2012), ages=(first_age(name), None))
    frame, kind = data.to_frame(), draw.randrange(10)
    if kind == 0:
        deaths = np.random.default_rng(draw.randrange(99)).poisson(frame["deaths"] / 200)
        frame = frame.assign(deaths=deaths, exposure=frame["exposure"] / 200)
    elif kind == 1:
        frame = frame.eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    elif kind == 2:
        frame.loc[frame.sample(frac=0.01, random_state=draw.randrange(99)).index, "deaths"] = np.nan
    data = jm.from_frame(frame)
    selections = {
        3: {"open_age": 85},
        4: {"ages": (None, draw.choice([75, 89]))},
        5: {"exclude_years": [draw.choice([1999, 2005, 2012])]},
        6: {"years": (draw.choice([2008, 2012]), None)},
        7: {"sex": "total"},
    }
    return data.to_cohorts() if name == "c-stad" else data.select(**selections.get(kind, {}))


def some_options(draw, choices):
    names = draw.sample(sorted(choices), min(draw.randrange(4), len(choices)))
    return {name: draw.choice(NONSENSE if draw.random() < 0.2 else choices[name]) for name in names}


def attempt(call, *arguments, **options):
    """The result and its warnings, or None for a call that is refused."""
    try:
        return warnings_of(lambda: call(*arguments, **options))
    except jm.JaxmortError:
        return None
    except Exception as error:
        error.add_note(f"{call} with {arguments} and {options}")
        raise


def check_tables(draw, result, earlier):
    for name, choices in TABLES.items():
        valued = name in ("annuity", "insurance")
        terms = {"age": [65, [60, 90]], "interest": [0.02, [0.01, 0.02]]}
        options = {"age": 65, "interest": 0.02, **some_options(draw, terms)} if valued else {}
        options |= some_options(draw, choices)
        if found := attempt(getattr(result, name), **options):
            table, messages = found
            numbers = table[sorted(NUMBERS & set(table))].to_numpy(float)
            assert numbers.size and not np.isinf(numbers).any(), (result, name, options)
            explained = [each for each in earlier + messages if EXPLANATIONS.search(each)]
            assert explained or not np.isnan(numbers).any(), (result, name, options)


@pytest.mark.parametrize(
    "seed", [pytest.param(each, marks=[pytest.mark.slow] * (each >= 3)) for each in range(SEEDS)]
)
def test_any_call(seed):
    draw = random.Random(seed)
    name = draw.choice(jm.model_names()[-30:] if seed % 4 else jm.model_names())
    data = some_data(draw, name)
    if not (found := attempt(jm.fit, name, data) or attempt(jm.observed, data)):
        pytest.fail("The observed rates can always be had.")
    fit, messages = found
    check_tables(draw, fit, messages)
    calls = [(fit.bootstrap, 4, {"level": [0.5], "seed": [1], "method": ["residual"]})]
    calls += [(fit.forecast, 2030, FORECAST | VIEW)] * 5
    for call, first, choices in calls:
        options = ({"paths": 4} if first > 4 else {}) | some_options(draw, choices)
        if found := attempt(call, first, **options):
            check_tables(draw, found[0], messages + found[1])


@pytest.fixture(scope="module")
def calls(adults):
    """Each call with arguments that work, and the names of the options to spoil."""
    data = adults.select(years=(2003, None))
    fit = jm.fit("gompertz", data)
    forecast, one = fit.forecast(2020, paths=4), data.select(sex="male")
    valued = {"age": 65, "interest": 0.02, "year": 2015}
    return {
        "forecast": (fit.forecast, {"to": 2020, "paths": 4}),
        "bootstrap": (fit.bootstrap, {"replicates": 4}),
        "posterior": (fit.posterior, {"draws": 4}),
        "decompose": (fit.decompose, {"start": 2003, "end": 2012}),
        "by_age": (jm.decompose, {"a": one, "b": one, "years": (2003, 2012)}),
        "backtest": (
            jm.backtest,
            {"models": "gompertz", "data": data, "origins": 2010, "horizon": 2, "paths": 4},
        ),
        "select": (data.select, {}),
        "observed": (jm.measures, {"data": data}),
        **{name: (getattr(forecast, name), {}) for name in ("measures", "draws", "improvements")},
        **{name: (getattr(forecast, name), valued) for name in ("annuity", "insurance")},
    }


@pytest.mark.slow
def test_nonsense_for_any_option_raises_no_other_error(calls):
    faults = []
    for name, (call, usual) in calls.items():
        for option, value in itertools.product(inspect.signature(call).parameters, NONSENSE):
            try:
                attempt(call, **usual | {option: value})
            except Exception as error:
                faults.append(f"{name}({option}={value!r}): {error!r:.80}")
    assert not faults, "\n".join(faults)


@pytest.mark.slow
def test_nonsense_for_any_option_of_a_model_raises_no_other_error():
    faults = []
    for name in jm.model_names():
        data = jm.sample().select(sex="male", years=(2005, None), ages=(first_age(name), 98))
        for option, value in itertools.product(option_names(name), NONSENSE):
            try:
                found = attempt(jm.model, name, **{option: value})
                # These are valid flags, and valid weights for a search that takes long.
                if found and value and value is not True and not option.endswith("_smoothing"):
                    attempt(jm.fit, found[0], data)
            except Exception as error:
                faults.append(f"{name}({option}={value!r}): {error!r:.80}")
    assert not faults, "\n".join(faults)
