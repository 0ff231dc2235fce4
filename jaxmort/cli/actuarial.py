"""`jaxmort annuity` and `jaxmort insurance`."""

from dataclasses import dataclass
from typing import Annotated, Any

from jaxmort.cli.forecast import PathFlags
from jaxmort.cli.job import started
from jaxmort.cli.options import (
    Input,
    Models,
    OptionalModels,
    Past,
    Run,
    Sampling,
    flag,
    parse_ages,
    parse_value,
    parse_years,
)
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import JaxmortError


@dataclass(frozen=True)
class Policy:
    age: Annotated[str, flag("Such as 65 or 60-70.", "--age", metavar="AGES")]
    interest: Annotated[str, flag("Such as 0.02, or spot rates with commas.", metavar="RATES")]
    year: Annotated[str | None, flag("The years of valuation.", metavar="YEARS")] = None
    by_cohort: Annotated[bool, flag("Follow each cohort through the years.", "--by-cohort")] = False
    born: Annotated[str | None, flag("Follow these cohorts.", metavar="YEARS")] = None
    term: Annotated[int | None, flag("Years of cover. Default: for life.")] = None
    deferment: Annotated[int, flag("Years before it starts.")] = 0
    frequency: Annotated[int, flag("12 for monthly.")] = 1
    indexation: Annotated[float, flag("The benefit's yearly growth.")] = 0.0
    increasing: Annotated[bool, flag("Pay 1, then 2, and so on.", "--increasing")] = False
    second_age: Annotated[int | None, flag("The age of a second life.")] = None
    second_sex: Annotated[str | None, flag("Its sex.", metavar="SEX")] = None
    lives: Annotated[str, flag("joint or last.")] = "joint"
    close_at: Annotated[int, flag("The age at which all die.")] = 120
    survival: Annotated[str, flag("life-table or exponential.")] = "life-table"
    quantile: Annotated[list[float] | None, flag("Such as 0.995; repeat it.")] = None

    def __post_init__(self) -> None:
        if self.second_age is None:
            second_life = {"second_sex": self.second_sex, "lives": self.lives}
            refuse_unused(Policy, second_life, "--second-age")

    @property
    def options(self) -> dict[str, Any]:
        options = dict(vars(self))
        born, by_cohort = parse_years(options.pop("born"), "--born"), options.pop("by_cohort")
        quantiles = options.pop("quantile") or ()
        return options | {
            "age": parse_ages(self.age, "--age"),
            "interest": parse_value(self.interest),
            "year": parse_years(self.year, "--year") or None,
            "cohort": born or by_cohort,
            "quantiles": quantiles,
        }


@dataclass(frozen=True)
class Basis:
    to: Annotated[int | None, flag("Forecast to this year first.")] = None
    bootstrap: Annotated[int, flag("Replicates for intervals, without a forecast.")] = 0
    past: Past = "observed"


def annuity(
    source: Input,
    policy: Policy,
    models: OptionalModels,
    basis: Basis,
    sampling: Sampling,
    simulation: PathFlags,
    run: Run,
    immediate: Annotated[bool, flag("Pay at the end of each period.", "--immediate")] = False,
) -> None:
    """Value life annuities from observed, fitted or forecast rates."""
    _valued(
        "annuity",
        policy.options | {"due": not immediate},
        source,
        models,
        basis,
        sampling,
        simulation,
        run,
    )


def insurance(
    source: Input,
    policy: Policy,
    models: OptionalModels,
    basis: Basis,
    sampling: Sampling,
    simulation: PathFlags,
    run: Run,
    on_death: Annotated[float, flag("The sum paid on death.")] = 1.0,
    on_survival: Annotated[float, flag("The sum paid at the end of the term.")] = 0.0,
) -> None:
    """Value life insurances from observed, fitted or forecast rates."""
    if policy.term is None:
        refuse_unused(insurance, {"on_survival": on_survival}, "--term")
    terms = policy.options | {"on_death": on_death, "on_survival": on_survival}
    _valued("insurance", terms, source, models, basis, sampling, simulation, run)


def _check_basis(basis: Basis, sampling: Sampling, simulation: PathFlags) -> None:
    """Refuse the flags that do not go with the chosen source of rates."""
    if basis.bootstrap and (basis.to is not None or sampling.posterior):
        raise JaxmortError(
            "--bootstrap goes with neither --to, which takes --refits, nor --posterior."
        )
    if basis.to is None:
        of_forecasts = dict(vars(simulation))
        of_intervals = {name: of_forecasts.pop(name) for name in ("level", "seed")}
        refuse_unused(PathFlags, of_forecasts, "--to")
        if not basis.bootstrap and not sampling.posterior:
            refuse_unused(PathFlags, of_intervals, "--to, --bootstrap or --posterior")


def _valued(
    kind: str,
    terms: dict[str, Any],
    source: Input,
    models: Models,
    basis: Basis,
    sampling: Sampling,
    simulation: PathFlags,
    run: Run,
) -> None:
    from jaxmort.cli.output import closing_line, show
    from jaxmort.data.tables import stacked

    _check_basis(basis, sampling, simulation)
    if basis.to is None or not terms["cohort"]:
        refuse_unused(Basis, {"past": basis.past}, "--to, together with --born or --by-cohort")
    settings, level, seed = (
        terms | vars(basis) | vars(sampling) | simulation.options,
        simulation.level,
        simulation.seed,
    )
    written = ["summary", "status", kind] + ["checks"] * (basis.to is not None)
    with started(kind, source, models, run, settings, written) as job:
        fits = job.fit()
        results = {name: sampling.of(each, level, seed) for name, each in fits.items()}
        if basis.to is not None:
            results = {
                name: each.forecast(basis.to, past=basis.past, **simulation.options)
                for name, each in results.items()
            }
        elif basis.bootstrap:
            results = {
                name: each.bootstrap(basis.bootstrap, level=level, seed=seed)
                for name, each in results.items()
            }
        values = stacked({name: getattr(each, kind)(**terms) for name, each in results.items()})
        tables = {"summary": fits.summary(), "status": fits.status(), kind: values}
        if basis.to is not None:
            tables["checks"] = stacked({name: each.checks() for name, each in results.items()})
        job.finish(tables, list(results.values()))
    show(values)
    print(closing_line(tables["summary"], run.out))
