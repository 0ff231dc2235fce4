"""`jaxmort decompose`."""

from typing import Annotated, Any

import jaxmort as jm
from jaxmort.cli.job import started
from jaxmort.cli.options import Input, Level, Many, OptionalModels, Run, Seed, flag
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import JaxmortError


def decompose(
    source: Input,
    models: OptionalModels,
    run: Run,
    start: Annotated[int, flag("The earlier year.", "--start", "--from")],
    end: Annotated[int, flag("The later year, or the same.", "--end", "--to")],
    step: Annotated[int | None, flag("Split by parameter every so many years.")] = None,
    measure: Annotated[str, flag("Or gini, e_dagger, modal_age, ...")] = "life_expectancy",
    method: Annotated[str | None, flag("stepwise, gradient, or by age arriaga.")] = None,
    by_parameter: Annotated[bool, flag("An effect for each parameter.", "--by-parameter")] = False,
    by_age: Annotated[bool, flag("Split by age, as is done without a model.", "--by-age")] = False,
    between: Annotated[
        Many,
        flag(
            "Two series to compare by age, as in POL:male; give it twice.", metavar="POPULATION:SEX"
        ),
    ] = None,
    bootstrap: Annotated[int, flag("Replicates for intervals.")] = 0,
    level: Level = 0.8,
    seed: Seed = 0,
) -> None:
    """Split a difference by age or by parameter."""
    from jaxmort.cli.output import closing_line, show
    from jaxmort.data.tables import stacked

    if by_parameter and (by_age or between):
        other = "--by-age" if by_age else "--between"
        raise JaxmortError(f"{other} splits by age and --by-parameter by parameter. Choose one.")
    if not models.model:
        refuse_unused(decompose, {"by_parameter": by_parameter, "step": step}, "--model")
    if by_age or between:
        refuse_unused(decompose, {"step": step}, "a split by parameter")
    if not bootstrap:
        refuse_unused(decompose, {"level": level, "seed": seed}, "--bootstrap")
    options: dict[str, Any] = {
        "step": step,
        "measure": measure,
        "method": method,
        "groups": "parameters" if by_parameter else None,
    }
    settings = {
        "start": start,
        "end": end,
        **options,
        "bootstrap": bootstrap,
        "level": level,
        "seed": seed,
        "between": between,
    }
    written = ["summary", "status", "decomposition"]
    with started("decompose", source, models, run, settings, written) as job:
        per_year = all(model.contract.estimator.per_year for model in job.models.values())
        years: Any = (start, end) if step else [start, end]
        fits = job.fit(job.data.select(years=years) if per_year else None)
        results = {
            name: each.bootstrap(bootstrap, level=level, seed=seed) if bootstrap else each
            for name, each in fits.items()
        }
        if by_age or between or not job.models:
            effects = stacked(
                {
                    name: _by_age(each, between, (start, end), measure, method)
                    for name, each in results.items()
                }
            )
        else:
            effects = stacked(
                {name: each.decompose(start, end, **options) for name, each in results.items()}
            )
        tables = {"summary": fits.summary(), "status": fits.status(), "decomposition": effects}
        job.finish(tables, [effects, *fits.values()])
    show(effects)
    print(closing_line(tables["summary"], run.out))


def _by_age(
    result: Any, between: Many, years: tuple[int, int], measure: str, method: str | None
) -> Any:
    import pandas as pd

    if between and (len(between) != 2 or not all(":" in each for each in between)):
        raise JaxmortError("Give --between twice, each time as POPULATION:SEX.")
    pairs: list[Any] = (
        [[each.rsplit(":", 1) for each in between]]
        if between
        else [[(each.population, each.sex)] * 2 for each in result._fit.data.series]
    )
    sides = ([result.select(population=name, sex=sex) for name, sex in pair] for pair in pairs)
    return pd.concat(
        [jm.decompose(a, b, years=years, measure=measure, method=method) for a, b in sides]
    )
