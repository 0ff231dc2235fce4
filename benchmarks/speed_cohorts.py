"""The cohort models against pystmomo, on English and Welsh men of 55-89."""

import pandas as pd
import pystmomo

import jaxmort as jm
from benchmarks.common import clocked, deviance_gap, paper_data, race, timed


def peer_fit(model, fit):
    (series,) = fit.data.series
    weights = fit.model.contract.likelihood.cell_weights(series)
    exposures = series.exposures + series.deaths / 2 * (model.link == "logit")
    return model.fit(series.deaths, exposures, series.ages.labels, series.years, wxt=weights)


def deviances(fit, peer):
    ours = fit.summary()["deviance"].item()
    if peer.deviance > 100 * ours:
        return f"deviance {ours:,.2f}; the peer diverges, to {peer.deviance:.0e}"
    return deviance_gap(ours, peer.deviance)


def bootstrap_row(name, data):
    fit = jm.fit(jm.model(name, link="logit"), data)
    peer = peer_fit(getattr(pystmomo, name)(link="logit"), fit)
    theirs = 50 * clocked(lambda: pystmomo.semiparametric_bootstrap(peer, nboot=20, seed=0))[0]
    ours = timed(lambda: fit.bootstrap(1000).parameters())
    work = f"`{name}`, logit: 1,000 draws and refits"
    return race(work, ours, "pystmomo", theirs, deviances(fit, peer))


def fit_row(work, model, rival, data):
    ours = timed(lambda: jm.fit(model, data), repeats=15)
    theirs, peer = clocked(lambda: peer_fit(rival, ours.result))
    return race(work, ours, "pystmomo", theirs, deviances(ours.result, peer))


def tables():
    data = paper_data("GBRTENW", ages=(55, 89))
    # pystmomo's `rh` also estimates the cohort term's age function; this is our preset's formula.
    same = pystmomo.StMoMo(
        "log", True, (pystmomo.NonParametricAgeFun(),), pystmomo.ConstantAgeFun()
    )
    rows = [
        bootstrap_row("m7", data),
        bootstrap_row("m6", data),
        fit_row("`renshaw-haberman`", "renshaw-haberman", same, data),
        fit_row("with a free cohort loading", jm.gapc(cohort="free"), pystmomo.rh(), data),
    ]
    yield "speed-cohorts", pd.DataFrame(rows)
