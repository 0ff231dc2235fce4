"""The papers' tables, run again. Each cell is "ours (printed)"."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, paper_data

PRINTED = tomllib.loads(Path(__file__).with_name("printed.toml").read_text("utf-8"))
VARIANTS = ["lee-carter", "lee-miller", "booth-maindonald-smith", "poisson-lee-carter"]
EIGHT = ["FRATNP", "JPN", "USA", "DNK"]
EFFECTS = ["delay", "young_age", "middle_age", "old_age", "unexplained"]


def beside(ours, printed, digits=2):
    return [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(ours, printed, strict=True)]


def thesis_chapter_3(hmd):
    """Sweden has the release of the HMD that the thesis used, and the others a later one."""
    sources = {"SWE": paper_data("SWE")} | dict.fromkeys(["JPN", "FRATNP", "DNK"], hmd)
    models = {"stad": jm.model("stad", steady=False)} | {name: name for name in VARIANTS}
    smoothed = {
        f"hyndman-ullah, {each}": jm.model("hyndman-ullah", variant=each)
        for each in ("plain", "robust", "weighted")
    }
    bics, errors, coverage = {"model": [*models, *smoothed]}, [], []
    printed = zip(PRINTED["thesis"]["errors"], PRINTED["thesis"]["coverage"], strict=True)
    for (name, source), theirs in zip(sources.items(), PRINTED["thesis"]["bic"], strict=True):
        data = source.select(population=name, sex="female", ages=(30, 110))
        summary = jm.fit(models | smoothed, data.select(years=(1980, 2014))).summary()
        bics[name] = beside(summary.set_index("model").loc[bics["model"], "bic"], theirs, 0)
        for horizon in (10, 20, 30):
            design = {"origins": 2014 - horizon, "horizon": horizon, "window": 35}
            scores = jm.backtest(
                models, data, **design, published=True, poisson_noise=False
            ).scores()
            for measure, own in scores.groupby("measure", sort=False):
                labels, (mae, gaps) = [name, horizon, measure], next(printed)
                errors.append(labels + beside(own["mae"] * (100 if measure == "gini" else 1), mae))
                coverage.append(labels + beside((own["coverage"] - 0.8).abs(), gaps))
    columns = ["population", "years", "measure", *models]
    yield "check-table-3-1", pd.DataFrame(bics)
    yield "check-table-3-2", pd.DataFrame(errors, columns=columns)
    yield "check-table-3-3", pd.DataFrame(coverage, columns=columns)


def thesis_chapter_5():
    models, cases = ["c-stad", "p-spline-2d", "lee-carter"], {}
    for population in ("SWE", "DNK"):
        data = paper_data(f"{population}_cohort")
        for horizon in range(10, 40, 5):
            design = {"origins": 2015 - horizon, "horizon": horizon, "refits": 16, "paths": 10}
            scores = jm.backtest(
                models, data, **design, published=True, poisson_noise=False
            ).scores()
            cases[population, horizon] = scores.set_index("measure")
    columns = [f"{measure}, {name}" for measure in ("e40", "Gini") for name in models]
    for number, (score, scale) in enumerate({"rmse": 100, "mae": 100, "mape": 1}.items(), 1):
        rows = [
            [
                *case,
                *beside(
                    [*own.loc["life_expectancy", score], *scale * own.loc["gini", score]], theirs
                ),
            ]
            for (case, own), theirs in zip(cases.items(), PRINTED["thesis"][score], strict=True)
        ]
        yield (
            f"check-table-5-{number}",
            pd.DataFrame(rows, columns=["population", "years", *columns]),
        )


def thesis_chapter_6(hmd):
    cells = {"ages": (0, 100), "years": (1960, 2016)}
    sources = paper_data("CHE", **cells), hmd.select(population="USA", **cells)
    summary = pd.concat(jm.fit(["smooth-lee-carter", "3c-slc"], each).summary() for each in sources)
    summary = summary.sort_values(["model", "population", "sex"])
    printed = np.transpose(PRINTED["thesis"]["lee_carter"])
    columns = {
        title: beside(summary[title.lower()], theirs, 0)
        for title, theirs in zip(("deviance", "ED", "BIC"), printed, strict=True)
    }
    yield "check-table-6-1", summary[["model", "population", "sex"]].assign(**columns)


def code_appendices(data):
    data = data.select(ages=(0, 100), years=(1950, 2010))
    fits = {g: jm.fit(jm.model("code", fixed={"g": g}), data) for g in (0.5, 0.7)}
    series = fits[0.5].summary()[["population", "sex"]]
    losses = {
        f"g = {g}": beside(
            1000 * fit.losses().groupby(list(series), sort=False)["loss"].mean(), theirs
        )
        for (g, fit), theirs in zip(fits.items(), PRINTED["code"]["losses"], strict=True)
    }
    yield "check-code-3", series.assign(**losses)

    def effects(fit, start, end, printed):
        values = fit.decompose(start, end).set_index("effect")["value"]
        pairs = zip(EFFECTS, PRINTED["code"][printed], strict=True)
        columns = {name.replace("_", " "): beside(values[name], theirs) for name, theirs in pairs}
        return series.assign(years=f"{start}-{end}", **columns)

    yield "check-code-4", effects(fits[0.5], 1950, 2010, "low_ceiling")
    halves = effects(fits[0.7], 1950, 1980, "early"), effects(fits[0.7], 1980, 2010, "late")
    yield "check-code-5", pd.concat(halves)


def code_tables(data):
    fit = jm.fit("code", data.select(ages=(0, 100), years=[1950, 2010]))
    rival = jm.fit(jm.model("heligman-pollard", loss="code"), fit.data).losses()["loss"]
    losses = 1000 * fit.losses()["loss"]
    effects = fit.decompose(1950, 2010).set_index("effect")["value"]
    yield (
        "check-code",
        fit.summary()[["population", "sex"]].assign(
            **{
                "loss, 1950": beside(losses[::2], [1.0, 1.42, 4.6, 5.17, 0.92, 1.83, 3.83, 4.86]),
                "loss, 2010": beside(losses[1::2], [2.3, 5.24, 0.94, 1.3, 0.65, 1.71, 9.62, 6.43]),
                "Heligman-Pollard, 2010": beside(
                    1000 * rival[1::2], [11.47, 11.09, 13.64, 4.66, 2.43, 6.36, 10.93, 9.15]
                ),
                "delay": beside(
                    effects["delay"], [9.87, 10.42, 13.8, 12.12, 7.85, 10.35, 6.76, 4.12]
                ),
                "young age": beside(
                    effects["young_age"], [5.05, 5.21, 12.1, 11.73, 2.38, 2.92, 2.45, 3.48]
                ),
            }
        ),
    )
    fit = jm.fit("code-2.1", data.select(population=EIGHT[:3], ages=(0, 100), years=(1960, 2014)))
    cells = fit.data.to_frame()
    series = [cells["population"], cells["sex"]]

    def terms(rates):
        q = 1 - np.exp(-rates)
        d = q * (1 - q).groupby([*series, cells["year"]]).cumprod() / (1 - q)
        return pd.DataFrame({"q": q, "log q": np.log(q), "d": d})

    errors = terms(fit.rates()["rate"]) - terms(cells["deaths"] / cells["exposure"])
    rmse = (errors**2).groupby(series, sort=False).mean() ** 0.5
    yield (
        "check-code-21",
        fit.summary()[["population", "sex"]].assign(
            **{
                "q": beside(rmse["q"], [0.00487, 0.00894, 0.00468, 0.00665, 0.002, 0.00329], 5),
                "log q": beside(rmse["log q"], [0.0935, 0.12, 0.0721, 0.0957, 0.069, 0.0983], 4),
                "d": beside(
                    rmse["d"], [0.000458, 0.000584, 0.000353, 0.000491, 0.000349, 0.000491], 6
                ),
            }
        ),
    )


def nidi_table(data):
    # The paper fits HMD's life tables, whose old ages are already smoothed.
    table = jm.life_table(data.select(years=[1950, 2009]), "hmd")
    smooth = jm.from_frame(
        table[["population", "sex", "year", "age"]].assign(deaths=1e6 * table["mx"], exposure=1e6)
    )
    fits = {form: jm.fit(jm.model("nidi", form=form), smooth, chunk_size=16) for form in (10, 8, 4)}
    printed, modes = (
        dict(zip(fits, PRINTED["nidi"]["losses"], strict=True)),
        PRINTED["nidi"]["modes"],
    )
    columns = {
        f"loss, form {form}": beside(fit.losses()["loss"], printed[form])
        for form, fit in fits.items()
    }
    columns["M, form 4"] = beside(fits[4].parameters().query("parameter == 'M'")["value"], modes, 1)
    yield "check-nidi", fits[4].losses()[["population", "sex", "year"]].assign(**columns)


def tables():
    data = jm.read(HMD).select(population=EIGHT)
    for part in (
        thesis_chapter_3(data),
        thesis_chapter_5(),
        thesis_chapter_6(data),
        code_tables(data),
        code_appendices(data),
        nidi_table(data),
    ):
        yield from part
