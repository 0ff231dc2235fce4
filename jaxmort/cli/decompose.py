"""`jaxmort decompose`."""

from typing import Annotated, Any

from jaxmort.cli.job import started
from jaxmort.cli.options import Input, Level, Models, Run, Seed, flag


def decompose(
    source: Input,
    models: Models,
    run: Run,
    start: Annotated[int, flag("The earlier year.", "--start", "--from")],
    end: Annotated[int, flag("The later year.", "--end", "--to")],
    measure: Annotated[str, flag("Or gini, e_dagger, modal_age, ...")] = "life_expectancy",
    method: Annotated[str | None, flag("stepwise or gradient. Default: the model's.")] = None,
    by_parameter: Annotated[bool, flag("An effect for each parameter.", "--by-parameter")] = False,
    bootstrap: Annotated[int, flag("Replicates for intervals.")] = 0,
    level: Level = 0.8,
    seed: Seed = 0,
) -> None:
    """Split the change in life expectancy between two years into its causes."""
    from jaxmort.cli.output import closing_line, show
    from jaxmort.data.tables import stacked

    options: dict[str, Any] = {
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
    }
    with started("decompose", source, models, run, settings) as job:
        per_year = all(model.contract.estimator.per_year for model in job.models.values())
        fits = job.fit(job.data.select(years=[start, end]) if per_year else None)
        results = {
            name: each.bootstrap(bootstrap, level=level, seed=seed) if bootstrap else each
            for name, each in fits.items()
        }
        effects = stacked(
            {name: each.decompose(start, end, **options) for name, each in results.items()}
        )
        tables = {"summary": fits.summary(), "status": fits.status(), "decomposition": effects}
        job.finish(tables, [effects, *fits.values()])
    show(effects)
    print(closing_line(tables["summary"], run.out))
