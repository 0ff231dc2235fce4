"""`jaxmort forecast` and `jaxmort backtest`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import jaxmort as jm
from jaxmort.cli.job import started
from jaxmort.cli.options import (
    ForecastModels,
    Input,
    Level,
    Many,
    Past,
    Run,
    Sampling,
    Seed,
    flag,
    parse_pairs,
    parse_range,
    parse_value,
    parse_years,
)
from jaxmort.cli.totals import Totals
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import JaxmortError


@dataclass(frozen=True)
class PathFlags:
    published: Annotated[
        bool, flag("The forecast of the model's paper, with no care and no checks.", "--published")
    ] = False
    paths: Annotated[int | None, flag("For each refit. Default: 1,000 in all.")] = None
    refits: Annotated[int, flag("Bootstrap refits of the model.")] = 0
    jump_off: Annotated[str | None, flag("Start from smoothed, fitted or observed rates.")] = None
    time_series: Annotated[
        str | None,
        flag("published, random-walk, no-drift, arima, var, var-trend or var-differences."),
    ] = None
    innovations: Annotated[str, flag("normal or resampled.")] = "normal"
    parameter_uncertainty: Annotated[
        bool,
        flag(
            "Draw the drift or coefficients too.",
            "--parameter-uncertainty/--no-parameter-uncertainty",
        ),
    ] = True
    shock_years: Annotated[str | None, flag("Keep out of the trend: auto, none or 2020-2022.")] = (
        None
    )
    fade: Annotated[float, flag("The share of a shock's excess left a year later.")] = 0.5
    correlate_sexes: Annotated[
        bool | None,
        flag("Move the sexes together, as by default.", "--correlate-sexes/--no-correlate-sexes"),
    ] = None
    long_term_rate: Annotated[
        str | None,
        flag("The yearly fall in rates in the long run: 0.015, or by age 85=0.015,110=0."),
    ] = None
    convergence: Annotated[str | None, flag("The years until that rate holds. Default: 20.")] = None
    level: Level = 0.8
    seed: Seed = 0

    def __post_init__(self) -> None:
        if self.shock_years == "none":
            refuse_unused(PathFlags, {"fade": self.fade}, "some years in --shock-years")
        if self.long_term_rate is None:
            refuse_unused(PathFlags, {"convergence": self.convergence}, "--long-term-rate")

    @property
    def options(self) -> dict[str, Any]:
        options = vars(self) | {
            "long_term_rate": _by_age(self.long_term_rate, "--long-term-rate"),
            "convergence": _by_age(self.convergence, "--convergence"),
        }
        if self.shock_years in (None, "auto"):
            return options
        years = None if self.shock_years == "none" else self.shock_years
        return options | {"shock_years": parse_years(years, "--shock-years")}


def _by_age(text: str | None, name: str) -> Any:
    """Read one number, or pairs of an age and a number."""
    if text is None or "=" not in text:
        return text and parse_value(text)
    return {age: parse_value(value) for age, value in parse_pairs(text.split(","), name).items()}


def forecast(
    source: Input,
    models: ForecastModels,
    run: Run,
    simulation: PathFlags,
    sampling: Sampling,
    totals: Totals,
    to: Annotated[int, flag("The last year to forecast.")],
    jump_off_year: Annotated[int | None, flag("Start from this year.")] = None,
    window: Annotated[str | None, flag("The trend's years: 30, or 1990-2019. Default: 50.")] = None,
    fix: Annotated[Many, flag("Fix a parameter's future.", metavar="NAME=VALUES")] = None,
    life_expectancy: Annotated[
        Many, flag("Follow a path, as 2050=87 or male:2050=84.", metavar="YEAR=VALUE")
    ] = None,
    rotate: Annotated[bool, flag("Turn the decline towards old ages.", "--rotate")] = False,
    extension: Annotated[str, flag("kannisto, coherent or model.")] = "kannisto",
    extend_to: Annotated[int | None, flag("Extend rates to this age.")] = None,
    life_table: Annotated[str | None, flag("Also write period or cohort life tables.")] = None,
    born: Annotated[
        str | None, flag("Also write these cohorts' measures and rates.", metavar="YEARS")
    ] = None,
    past: Past = "observed",
    age: Annotated[int | None, flag("Start the tables at this age.")] = None,
    improvements: Annotated[
        bool, flag("Also write the yearly improvements.", "--improvements")
    ] = False,
    sensitivity: Annotated[
        bool, flag("Also write the last year's values under other choices.", "--sensitivity")
    ] = False,
    future_exposures: Annotated[
        Path | None, flag("Weights for totals: a CSV of population, sex, year, age, exposure.")
    ] = None,
) -> None:
    """Fit models and forecast them, with intervals."""
    import pandas as pd

    from jaxmort.cli.output import closing_line, show
    from jaxmort.data.tables import stacked
    from jaxmort.errors import require_choice

    require_choice("life table", life_table or "period", ("period", "cohort"))
    cohorts = parse_years(born, "--born")
    if not cohorts and life_table != "cohort":
        refuse_unused(forecast, {"past": past}, "--born or --life-table cohort")
    if not totals.aggregate:
        refuse_unused(forecast, {"future_exposures": future_exposures}, "--aggregate")
    weights = future_exposures and _weights(future_exposures)
    if extend_to is None:
        refuse_unused(forecast, {"extension": extension}, "--extend-to")
    options: dict[str, Any] = simulation.options | {
        "jump_off_year": jump_off_year,
        "window": _window(window) if window else None,
        "fixed": {name: parse_value(text) for name, text in parse_pairs(fix, "--fix").items()},
        "extend_to": extend_to,
        "extension": extension,
        "age": age,
        "life_expectancy": _targets(life_expectancy),
        "rotate": rotate,
        "past": past,
    }
    written = ["summary", "status", "forecast_status", "checks", "parameters", "measures", "rates"]
    written += ["cohort_measures", "cohort_rates"] * bool(cohorts)
    written += ["improvements"] * improvements + ["life_table"] * bool(life_table)
    written += ["sensitivity"] * sensitivity + totals.tables
    settings = {"to": to, **options, **vars(sampling), **vars(totals)}
    also_read = [future_exposures] if future_exposures else []
    with started("forecast", source, models, run, settings, written, also_read) as job:
        fits = job.fit()
        sources = {
            name: sampling.of(each, simulation.level, simulation.seed)
            for name, each in fits.items()
        }
        forecasts = {name: each.forecast(to, **options) for name, each in sources.items()}
        tables = {"summary": fits.summary(), "status": fits.status()}
        tables["forecast_status"] = stacked(
            {model: each.status() for model, each in forecasts.items()}
        )
        for name in ("checks", "parameters", "measures", "rates"):
            tables[name] = stacked(
                {model: getattr(each, name)() for model, each in forecasts.items()}
            )
        for name in ("measures", "rates") if cohorts else ():
            tables[f"cohort_{name}"] = stacked(
                {m: getattr(each, name)(cohort=cohorts) for m, each in forecasts.items()}
            )
        for name in ["improvements"] * improvements + ["sensitivity"] * sensitivity:
            tables[name] = stacked({m: getattr(each, name)() for m, each in forecasts.items()})
        if life_table:
            cohort = life_table == "cohort" and (cohorts or True)
            tables["life_table"] = stacked(
                {m: each.life_table(cohort=cohort) for m, each in forecasts.items()}
            )
        together = [jm.ResultsByModel(forecasts)] * (len(forecasts) > 1)
        shown = list(forecasts.values())
        if totals.aggregate:
            summed = totals.of(jm.ResultsByModel(forecasts), exposures=weights)
            tables |= {"total_measures": summed.measures(), "total_rates": summed.rates()}
            tables["checks"] = pd.concat([tables["checks"], summed.checks()], ignore_index=True)
            shown += summed.values()
        job.finish(tables, shown, together=together)
    measures = pd.concat([tables["measures"], tables.get("total_measures")])
    expectancy = measures.query("measure == 'life_expectancy'")
    show(expectancy.groupby(["population", "sex", "model"]).tail(1))
    withheld = tables["forecast_status"]["status"] == "implausible"
    failed = (~withheld & (tables["forecast_status"]["n_failed"] > 0)).sum()
    doubtful = len(tables["checks"].groupby(["population", "sex", "model"]))
    print(
        f"{failed} forecasts with failed paths, {doubtful} flagged by the checks, "
        f"{withheld.sum()} withheld as implausible; {closing_line(tables['summary'], run.out)}"
    )


def _weights(path: Path) -> Any:
    import pandas as pd

    try:
        return pd.read_csv(path, dtype={"population": str}, keep_default_na=False)
    except ValueError as error:
        raise JaxmortError(f"{path} is not a plain CSV file ({error}).") from None


def _window(text: str) -> int | tuple[int | None, int | None] | None:
    """Read --window. A lone number counts years, and anything else is a range of them."""
    first, last = parse_range(text, "--window")
    return first if text.strip().isdecimal() else (first, last)


def _targets(texts: Many) -> dict[str, Any] | None:
    paths: dict[str, Any] = {}
    for key, value in parse_pairs(texts, "--life-expectancy").items():
        sex, _, year = key.rpartition(":")
        (paths.setdefault(sex, {}) if sex else paths)[year] = value
    return paths or None


def backtest(
    source: Input,
    models: ForecastModels,
    run: Run,
    simulation: PathFlags,
    origins: Annotated[
        list[str], flag("The last fitted years, such as 1994,2004.", "--origins", "--origin")
    ],
    horizon: Annotated[int, flag("Years to forecast.")] = 10,
    window: Annotated[int | None, flag("Years to fit. Default: the last 50.")] = None,
    score_open_age: Annotated[int | None, flag("Score the ages from here as one group.")] = None,
    sex_gap: Annotated[bool, flag("Also score the gap between the sexes.", "--sex-gap")] = False,
    poisson_noise: Annotated[
        bool | None,
        flag("Intervals for observed rates, as by default.", "--poisson-noise/--no-poisson-noise"),
    ] = None,
    measure: Annotated[
        Many, flag("Score these, such as modal_age; repeat it.", metavar="NAME")
    ] = None,
) -> None:
    """Forecast from past origins, and score against what happened."""
    from jaxmort.cli.output import show
    from jaxmort.demography.measures import MEASURES
    from jaxmort.errors import require_choice

    options: dict[str, Any] = simulation.options | {
        "origins": parse_years(",".join(origins), "--origins"),
        "horizon": horizon,
        "window": window,
        "poisson_noise": poisson_noise,
        "open_age": score_open_age,
        "sex_gap": sex_gap,
    }
    for name in measure or ():
        require_choice("measure", name, [*MEASURES, "log_rate", *["sex_gap"] * sex_gap])
    written = ["summary", "scores", "scores_by_horizon", "forecasts", "skipped"]
    with started("backtest", source, models, run, options, written) as job:
        from jaxmort.forecasting.options import PathOptions
        from jaxmort.results.backtest import Design, backtest_models

        design = Design(**{name: options[name] for name in Design._fields if name in options})
        paths = PathOptions(
            **{name: each for name, each in options.items() if name not in Design._fields}
        )
        result = backtest_models(job.models, job.data, design, paths, job.engine)
        tables = {
            "summary": result.scores(pooled=True, measures=measure),
            "scores": result.scores(measures=measure),
            "scores_by_horizon": result.scores(by_horizon=True, measures=measure),
            "forecasts": result.forecasts(measures=set(measure or ()) - {"log_rate"}),
            "skipped": result.skipped(),
        }
        job.finish(tables, [result])
    show(tables["summary"], rows=None)
    print(f"{len(tables['skipped'])} cases skipped. Results are in {run.out}")
