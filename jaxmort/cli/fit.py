"""`jaxmort fit`."""

from typing import TYPE_CHECKING, Annotated

import jaxmort as jm
from jaxmort.cli.job import started
from jaxmort.cli.options import Input, Level, Many, Models, Run, Sampling, Seed, flag
from jaxmort.cli.totals import Totals
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import JaxmortError, require_choice

if TYPE_CHECKING:
    import pandas as pd

_FURTHER_TABLES = ("residuals", "life_table", "correlations", "improvements")


def fit(
    source: Input,
    models: Models,
    run: Run,
    sampling: Sampling,
    totals: Totals,
    bootstrap: Annotated[int, flag("Replicates for intervals.")] = 0,
    bootstrap_method: Annotated[str | None, flag("poisson or residual.")] = None,
    level: Level = 0.8,
    seed: Seed = 0,
    classic: Annotated[
        bool, flag("Also write the laws' textbook parameters.", "--classic")
    ] = False,
    save: Annotated[bool, flag("Also save each fit, for jaxmort.load.", "--save")] = False,
    table: Annotated[
        Many, flag(f"Also write {', '.join(_FURTHER_TABLES)}.", metavar="NAME")
    ] = None,
) -> None:
    """Fit models to every population, sex and year."""
    from jaxmort.cli.output import closing_line, show
    from jaxmort.data.tables import stacked

    for name in table or ():
        require_choice("table", name, _FURTHER_TABLES)
    settings = {
        "bootstrap": bootstrap,
        "bootstrap_method": bootstrap_method,
        "level": level,
        "seed": seed,
        **vars(sampling),
        **vars(totals),
    }
    if bootstrap and sampling.posterior:
        raise JaxmortError("Choose --bootstrap or --posterior.")
    if not bootstrap:
        refuse_unused(fit, {"bootstrap_method": bootstrap_method}, "--bootstrap")
    if not bootstrap and not sampling.posterior:
        refuse_unused(fit, {"level": level, "seed": seed}, "--bootstrap or --posterior")
    written = ["summary", "status", "parameters", "measures", "rates", *(table or ())]
    written += (
        ["classic_parameters"] * classic + ["ranks"] * (len(models.model) > 1) + totals.tables
    )
    with started("fit", source, models, run, settings, written) as job:
        fits = job.fit()
        bootstraps = {
            name: each.bootstrap(bootstrap, level=level, seed=seed, method=bootstrap_method)
            for name, each in fits.items()
            if bootstrap
        }
        if sampling.posterior:
            bootstraps = {name: sampling.of(each, level, seed) for name, each in fits.items()}
        tables = fit_tables(fits, bootstraps)
        for name in table or ():
            tables[name] = stacked({model: getattr(each, name)() for model, each in fits.items()})
        if len(fits) > 1:
            tables["ranks"] = fits.ranks()
        if classic:
            tables["classic_parameters"] = fits.parameters(classic=True)
        together = [jm.ResultsByModel(bootstraps) if bootstraps else fits] * (len(fits) > 1)
        shown = list((bootstraps or fits).values())
        if totals.aggregate:
            summed = totals.of(jm.ResultsByModel(bootstraps) if bootstraps else fits)
            tables |= {"total_measures": summed.measures(), "total_rates": summed.rates()}
            shown += summed.values()
        job.finish(tables, shown, fits if save else {}, together)
    show(tables["summary"])
    print(closing_line(tables["summary"], run.out))


def fit_tables(
    fits: "jm.Comparison", bootstraps: "dict[str, jm.Bootstrap]"
) -> "dict[str, pd.DataFrame]":
    from jaxmort.data.tables import stacked

    tables = {"summary": fits.summary(), "status": fits.status()}
    for name in ("parameters", "measures", "rates"):
        results = bootstraps or fits
        tables[name] = stacked({model: getattr(each, name)() for model, each in results.items()})
    if bootstraps:
        kind = next(iter(bootstraps.values()))._kind
        tables[f"{kind}_status"] = stacked({m: each.status() for m, each in bootstraps.items()})
    return tables
