"""The further laws and the relational models, on every HMD year since 1950."""

import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD

FURTHER = {
    "beard": (30, 110),
    "perks": (30, 110),
    "kannisto-makeham": (60, 110),
    **dict.fromkeys(["topals", "brass", "rogers-planck", "carriere"], (0, 99)),
    **{f"heligman-pollard-{form}": (0, 99) for form in (2, 3, 4)},
}


def row(name, data):
    fit = jm.fit(name, data)
    status = fit.status()["status"]
    gaps = (fit.measures()["value"] - (observed := jm.measures(data))["value"])[::6].abs()
    worst = observed.loc[gaps.idxmax()]
    return {
        "model": f"`{name}`",
        "converged": f"{(status == 'converged').mean():.1%}",
        "or on a boundary": f"{status.isin(['converged', 'at_boundary']).mean():.1%}",
        "mean error in e": f"{gaps.mean():.2f}",
        "worst": f"{gaps.max():.1f}, {worst['population']} {worst['sex']} {worst['year']}",
    }


def tables():
    whole, rows = jm.read(HMD).select(years=(1950, None)), []
    for name, ages in FURTHER.items():
        rows.append(row(name, whole.select(ages=ages)))
        yield "check-further", pd.DataFrame(rows)
