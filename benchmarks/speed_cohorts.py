"""The cohort models against pystmomo, on English and Welsh men of 55-89."""

import pandas as pd
import pystmomo

import jaxmort as jm
from benchmarks.common import clocked, paper_data, race, timed


def peer_fit(model, fit):
    (series,) = fit.data.series
    weights = fit.model.contract.likelihood.cell_weights(series)
    exposures = series.exposures + series.deaths / 2 * (model.link == "logit")
    return model.fit(series.deaths, exposures, series.ages.labels, series.years, wxt=weights)


def deviances(fit, peer):
    return f"deviance {fit.summary()['deviance'].item():,.2f} against {peer.deviance:,.2f}"


def tables():
    data = paper_data("GBRTENW", ages=(55, 89))
    fit = jm.fit(jm.model("m7", link="logit"), data)
    peer = peer_fit(pystmomo.m7(link="logit"), fit)
    theirs = 20 * clocked(lambda: pystmomo.semiparametric_bootstrap(peer, nboot=50, seed=0))[0]
    ours = timed(lambda: fit.bootstrap(1000).parameters())
    rows = [
        race("`m7`, logit: 1,000 draws and refits", ours, "pystmomo", theirs, deviances(fit, peer))
    ]

    # pystmomo's `rh` also estimates the cohort term's age function; this is our preset's formula.
    free = (pystmomo.NonParametricAgeFun(),)
    same = pystmomo.StMoMo("log", True, free, pystmomo.ConstantAgeFun())
    for work, model, rival in (
        ("`renshaw-haberman`", "renshaw-haberman", same),
        (
            "the same, with a free cohort trend",
            jm.model("renshaw-haberman", cohort_trend=True),
            same,
        ),
        (
            "the same, with a free cohort loading too",
            jm.gapc(cohort="free", cohort_trend=True),
            pystmomo.rh(),
        ),
    ):
        ours = timed(lambda model=model: jm.fit(model, data), repeats=15)
        theirs, peer = clocked(lambda rival=rival, fit=ours.result: peer_fit(rival, fit))
        rows.append(race(work, ours, "pystmomo", theirs, deviances(ours.result, peer)))
    yield "speed-cohorts", pd.DataFrame(rows)
