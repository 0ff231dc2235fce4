"""What the installed jaxmort makes of a saved fit: the columns of its tables, and a forecast."""

import typer.main

import jaxmort as jm
from jaxmort.cli.main import app

BOUNDS = ["value", "lower", "upper"]
HORIZON = 8  # In years after the last fitted one.
SHARED_TABLES = ("status", "parameters", "rates", "measures", "life_table", "improvements")


def public_names():
    """List the names of the library, of its models, of its results' methods and of its flags."""
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for each in commands for option in each.params for flag in option.opts}
    kinds = "MortalityData", "Fit", "Comparison", "Bootstrap", "Posterior", "Forecast", "Backtest"
    return {
        "jm": jm.__all__,
        "functions": jm.functions.__all__,
        "models": list(jm.model_names()),
        "flags": sorted(flag for flag in flags if flag.startswith("--")),
        **{kind: [name for name in dir(getattr(jm, kind)) if name[0] != "_"] for kind in kinds},
    }


def forecast_numbers(fit, **options):
    """Summarise a seeded forecast of each series in a few numbers."""
    to = int(fit.data.series[0].years[-1]) + HORIZON
    forecast = fit.forecast(to, paths=20, seed=1, **options)
    parameters, measures, numbers = forecast.parameters(), forecast.measures(), {}
    for (population, sex), rows in parameters.groupby(["population", "sex"], sort=False):
        widths = rows["upper"] - rows["lower"]
        # The first parameter that has an interval.
        name = rows["parameter"][widths > 1e-9].iloc[0]
        own = measures[(measures["population"] == population) & (measures["sex"] == sex)]
        expectancy = own[own["measure"] == "life_expectancy"]
        numbers[f"{population} {sex}"] = {
            f"parameter {name}": rows[rows["parameter"] == name][BOUNDS].iloc[-1].tolist(),
            "summed widths": [float(widths.sum())],
            "life expectancy": expectancy[BOUNDS].iloc[-1].tolist(),
        }
    return numbers


def columns(saved):
    """Return the columns of every kind of table. `saved` opens a saved fit by its name."""
    return {name: " ".join(table.columns) for name, table in _tables(saved)}


def _tables(saved):
    fit = saved("gompertz")
    bootstrap, posterior = fit.bootstrap(4), fit.posterior(8)
    forecast = fit.forecast(2080, paths=4)
    backtest = jm.backtest("gompertz", fit.data, origins=[2009], horizon=2, paths=4)
    calibration = jm.calibrate(fit, "u", targets={"life_expectancy": 50}, years=2012, max_steps=2)
    for kind, result, names in (
        ("fit", fit, (*SHARED_TABLES, "summary", "correlations", "residuals", "losses", "delta")),
        ("bootstrap", bootstrap, (*SHARED_TABLES, "draws")),
        ("posterior", posterior, (*SHARED_TABLES, "draws")),
        ("forecast", forecast, (*SHARED_TABLES, "draws", "checks")),
        ("backtest", backtest, ("scores", "forecasts", "skipped")),
        ("calibration", calibration, ("status", "history", "parameters", "rates", "measures")),
        ("cohort model", saved("apc"), ("parameters",)),
        ("cohort data", saved("c-stad"), ("parameters", "rates", "measures")),
        ("component model", saved("sse"), ("components",)),
        ("data", fit.data, ("to_frame", "describe")),
    ):
        for name in names:
            yield f"{kind}.{name}", getattr(result, name)()
    for kind, result in (("fit", fit), ("bootstrap", bootstrap), ("forecast", forecast)):
        for name in ("annuity", "insurance"):
            yield f"{kind}.{name}", getattr(result, name)(65, 0.02)
    for name in ("rates", "measures", "life_table"):
        yield f"forecast.{name} by cohort", getattr(forecast, name)(cohort=1975)
    yield "forecast.annuity by cohort", forecast.annuity(65, 0.02, cohort=1950, quantiles=[0.9])
    yield "fit.decompose", fit.decompose(2003, 2012)
    yield "bootstrap.decompose", bootstrap.decompose(2003, 2012)
    yield "backtest.scores by horizon", backtest.scores(by_horizon=True)
    yield "backtest.scores pooled", backtest.scores(pooled=True)
    yield "life_table", jm.life_table(fit.data)
    yield "measures", jm.measures(fit.data)
    yield "decompose", jm.decompose(fit, fit, years=(2003, 2012))
