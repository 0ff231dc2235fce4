"""`jaxmort excess`."""

from typing import Annotated, Any

from jaxmort.cli.forecast import PathFlags
from jaxmort.cli.job import started
from jaxmort.cli.options import Input, Many, Models, Run, flag, parse_ages, parse_range
from jaxmort.errors import JaxmortError


def excess(
    source: Input,
    models: Models,
    run: Run,
    simulation: PathFlags,
    baseline: Annotated[str, flag("The years to fit, such as 2000-2019.", metavar="RANGE")],
    to: Annotated[int | None, flag("The last year to compare. Default: the data's.")] = None,
    by: Annotated[Many, flag("year, age, both or none. Default: year.", metavar="AXIS")] = None,
    over: Annotated[Many, flag("Add up over population or sex.", metavar="AXIS")] = None,
    age_groups: Annotated[str | None, flag("Their first ages, as 0,65,85.", metavar="AGES")] = None,
) -> None:
    """Compare observed deaths with a forecast from the years before."""
    from jaxmort.cli.output import closing_line, show

    first, last = parse_range(baseline, "--baseline")
    if last is None:
        raise JaxmortError("--baseline needs a last year, as in 2000-2019.")
    axes = [name for text in by or ["year"] for name in text.split(",") if name != "none"]
    layout: dict[str, Any] = {
        "by": ["year", "age"] if axes == ["both"] else axes,
        "over": [name for text in over or () for name in text.split(",")],
        "age_groups": parse_ages(age_groups, "--age-groups") if age_groups else None,
    }
    settings = {"baseline": baseline, "to": to, **simulation.options, **layout}
    written = ["summary", "status", "checks", "excess"]
    with started("excess", source, models, run, settings, written) as job:
        end = to or int(max(series.years[-1] for series in job.data.series))
        if end <= last:
            raise JaxmortError(f"No year up to {end} is left to compare. End --baseline sooner.")
        fits = job.fit(job.data.select(years=(first, last)))
        forecasts = fits.forecast(end, **simulation.options)
        observed = job.data.select(years=(None, end))
        table = forecasts.excess(observed, **layout)
        tables = {"summary": fits.summary(), "status": fits.status(), "checks": forecasts.checks()}
        job.finish(tables | {"excess": table}, [table, *forecasts.values()])
    show(table.loc[:, ~table.columns.str.contains("_lower|_upper")])
    print(closing_line(tables["summary"], run.out))
