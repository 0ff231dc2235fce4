"""STAD and C-STAD."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import stad
from benchmarks.common import clocked, facts, paper_data, race, seconds, timed


def tables():
    cases = {
        "stad": (
            paper_data("SWE", sex="female", ages=(30, 110), years=(1980, 2014)),
            stad.stad,
            35,
        ),
        "c-stad": (paper_data("SWE_cohort"), lambda *cells: stad.c_stad(*cells, 91), 91),
    }
    rows, refits = [], {}
    for name, (data, baseline, count) in cases.items():
        ours = timed(lambda name=name, data=data: jm.fit(name, data), repeats=15)
        cells = np.nan_to_num([data.series[0].deaths, data.series[0].exposures])
        theirs = timed(lambda baseline=baseline, cells=cells: baseline(*cells), repeats=1)
        misfit = ours.result.estimates[0].deviance[:count].sum()
        accuracy = f"deviance {misfit:,.0f} against {theirs.result:,.0f}"
        rows.append(
            race(f"`{name}`, Swedish women", ours, "NumPy and SciPy", theirs.warm, accuracy)
        )
        ours.result.bootstrap(2)
        time, intervals = clocked(lambda fit=ours.result: fit.bootstrap(1000))
        refits[f"1,000 full refits of `{name}`, warm"] = (
            f"{seconds(time)}; {intervals.status()['n_failed'].item()} failed"
        )
    yield "speed-stad", pd.DataFrame(rows)
    yield "speed-stad-refits", facts(refits)
