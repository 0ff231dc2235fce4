"""The papers' tables, run again. Each cell is "ours (printed)"."""

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.common import HMD, paper_data

VARIANTS = ["stad", "lee-carter", "lee-miller", "booth-maindonald-smith", "poisson-lee-carter"]
EIGHT = ["FRATNP", "JPN", "USA", "DNK"]


def beside(ours, printed, digits=2):
    return [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(ours, printed, strict=True)]


def thesis_chapter_3():
    data = paper_data("SWE", sex="female", ages=(30, 110))
    models = {name: name for name in VARIANTS} | {
        f"hyndman-ullah, {each}": jm.model("hyndman-ullah", variant=each)
        for each in ("plain", "robust", "weighted")
    }
    summary = (
        jm.fit(models, data.select(years=(1980, 2014)))
        .summary()
        .set_index("model")
        .loc[list(models)]
    )
    yield (
        "check-table-3-1",
        pd.DataFrame(
            {
                "model": list(models),
                "deviance": beside(
                    summary["deviance"], [3179, 3149, 3153, 3123, 3060, 2789, 2958, 2936], 0
                ),
                "ED": beside(summary["ed"], [138, 195, 195, 195, 195, 765, 765, 765], 0),
                "BIC": beside(summary["bic"], [4276, 4699, 4703, 4674, 4611, 8871, 9040, 9018], 0),
            }
        ),
    )
    printed = {
        10: [
            [0.11, 0.11, 0.09, 0.08, 0.08],
            [0.17, 0.06, 0.06, 0.06, 0.07],
            [0.10, 0.12, 0.12, 0.12, 0.11],
        ],
        20: [
            [0.25, 0.41, 0.38, 0.41, 0.38],
            [0.41, 0.15, 0.21, 0.15, 0.18],
            [0.14, 0.16, 0.18, 0.16, 0.16],
        ],
        30: [
            [0.87, 0.81, 0.80, 0.80, 0.78],
            [0.21, 0.16, 0.07, 0.16, 0.12],
            [0.15, 0.19, 0.18, 0.19, 0.18],
        ],
    }
    rows = []
    for horizon, table in printed.items():
        scores = jm.backtest(
            VARIANTS,
            data,
            origins=2014 - horizon,
            horizon=horizon,
            window=35,
            time_series="published",
        ).scores()
        for (measure, own), theirs in zip(
            scores.groupby("measure", sort=False), table, strict=True
        ):
            rows.append(
                [horizon, measure, *beside(own["mae"] * (100 if measure == "gini" else 1), theirs)]
            )
    yield "check-table-3-2", pd.DataFrame(rows, columns=["years", "measure", *VARIANTS])


def thesis_chapter_5():
    models, rows = ["c-stad", "p-spline-2d", "lee-carter"], []
    printed = {
        "SWE": "8 8 22 9 10 32, 7 9 26 8 10 40, 5 8 35 9 11 53, 4 8 41 10 11 57, 6 9 48 10 14 "
        "63, 14 8 56 4 13 59",
        "DNK": "8 8 41 8 8 38, 7 8 41 7 12 44, 6 8 44 6 12 45, 3 8 47 11 14 47, 3 11 52 11 19 "
        "52, 5 14 55 6 22 49",
    }
    for population, text in printed.items():
        data = paper_data(f"{population}_cohort")
        for horizon, theirs in zip(range(10, 40, 5), text.split(","), strict=True):
            scores = jm.backtest(
                models,
                data,
                origins=2015 - horizon,
                horizon=horizon,
                refits=16,
                paths=10,
                time_series="published",
            ).scores()
            ours = [
                *scores.query("measure == 'life_expectancy'")["rmse"],
                *100 * scores.query("measure == 'gini'")["rmse"],
            ]
            rows.append([population, horizon, *beside(ours, np.array(theirs.split(), float) / 100)])
    columns = [f"{measure}, {name}" for measure in ("e40", "Gini") for name in models]
    yield "check-table-5-1", pd.DataFrame(rows, columns=["population", "years", *columns])


def thesis_chapter_6():
    summary = (
        jm.fit(
            ["smooth-lee-carter", "3c-slc"], paper_data("CHE", ages=(0, 100), years=(1960, 2016))
        )
        .summary()
        .sort_values(["model", "sex"])
    )
    yield (
        "check-table-6-1",
        summary[["model", "sex"]].assign(
            deviance=beside(summary["deviance"], [7312, 8116, 7631, 9956], 0),
            ED=beside(summary["ed"], [317, 316, 155, 160], 0),
            BIC=beside(summary["bic"], [10056, 10851, 8975, 11340], 0),
        ),
    )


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
    printed = {
        10: [
            2.2,
            4.16,
            3.04,
            5.07,
            3.59,
            3.24,
            4.01,
            2.64,
            3.48,
            1.96,
            3.78,
            3.15,
            5.16,
            6.56,
            4.74,
            5.89,
        ],
        8: [
            2.36,
            4.28,
            3.1,
            5.15,
            4.18,
            5.11,
            4.82,
            2.72,
            3.59,
            1.98,
            3.84,
            3.27,
            5.26,
            6.54,
            4.72,
            5.89,
        ],
        4: [
            3.23,
            4.68,
            3.5,
            5.86,
            4.54,
            7.41,
            5.95,
            3.24,
            3.59,
            3.99,
            4.22,
            3.76,
            6.11,
            7.04,
            5.19,
            6.63,
        ],
    }
    modes = [
        80.9,
        90.7,
        75.4,
        86.6,
        78.3,
        92.6,
        74.3,
        86.2,
        80.1,
        89,
        75.4,
        84.8,
        80.1,
        87.3,
        79,
        83.8,
    ]
    columns = {
        f"loss, form {form}": beside(fit.losses()["loss"], printed[form])
        for form, fit in fits.items()
    }
    columns["M, form 4"] = beside(fits[4].parameters().query("parameter == 'M'")["value"], modes, 1)
    yield "check-nidi", fits[4].losses()[["population", "sex", "year"]].assign(**columns)


def tables():
    data = jm.read(HMD).select(population=EIGHT)
    for part in (
        thesis_chapter_3(),
        thesis_chapter_5(),
        thesis_chapter_6(),
        code_tables(data),
        nidi_table(data),
    ):
        yield from part
