"""Whether the papers' models' estimates lie inside their own bootstrap intervals."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

# A large, a middling and a small population. The first has a flat mode.
POPULATIONS = ["USA", "HUN", "NZL_NP"]
AGES = {
    **dict.fromkeys(["min-gev", "stad", "coherent-stad"], (30, 110)),
    **dict.fromkeys(["sse", "3c-stad"], (0, 110)),
    **dict.fromkeys(["3c-slc", "nidi", "code", "code-2.1"], (0, 100)),
}


def inside(table):
    """Allow for rounding, since an effect that is zero in every refit has no interval."""
    table = table.dropna(subset="value")
    return table["value"].between(table["lower"] - 1e-9, table["upper"] + 1e-9)


def row(name, data, start, end):
    intervals = jm.fit(name, data).bootstrap(64, level=0.95)
    measures, effects = (
        inside(intervals.measures()),
        inside(intervals.decompose(start, end, step=9)),
    )
    return {
        "model": f"`{name}`",
        "measures": f"{measures.mean():.1%} of {len(measures):,}",
        "effects": f"{effects.sum()} of {len(effects)}",
    }


def tables():
    hmd = jm.read(HMD)
    recent = hmd.select(population=POPULATIONS, years=(1990, 2017))
    rows = [row(name, recent.select(ages=ages), 1990, 2017) for name, ages in AGES.items()]
    cohorts = hmd.select(population=["FRATNP", "NOR"], sex="male").to_cohorts()
    rows.append(row("c-stad", cohorts.select(ages=(40, 110), cohorts=(1870, 1970)), 1870, 1960))
    yield "check-intervals", pd.DataFrame(rows)
