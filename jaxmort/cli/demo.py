"""`jaxmort demo`."""

import itertools
from pathlib import Path
from typing import Annotated

import jaxmort as jm
from jaxmort.cli.fit import fit_tables
from jaxmort.cli.options import writing
from jaxmort.report.folder import check_folder, result_folder


def demo(
    out: Annotated[Path | None, writing("Default: jaxmort-demo.", metavar="DIR")] = None,
    overwrite: Annotated[bool, writing("Replace earlier results.", "--overwrite")] = False,
) -> None:
    """Fit the Danish sample and forecast it; leave tables and plots."""
    from jaxmort.cli.output import closing_line, show, write_tables
    from jaxmort.report.plots import plot

    names = (f"jaxmort-demo-{n}" if n > 1 else "jaxmort-demo" for n in itertools.count(1))
    out = out or next(Path(name) for name in names if overwrite or not Path(name).exists())
    check_folder(out, overwrite)
    # Age 99 is 99+, whose rate is not the hazard at 99.
    data = jm.sample().select(ages=(30, 98))
    print(f"Fitting min-gev to {data}\nSource: {data.credit}")
    fits = jm.fit(["min-gev"], data)
    intervals = fits["min-gev"].bootstrap(200)
    tables = fit_tables(fits, {"min-gev": intervals})
    forecast = fits["min-gev"].forecast(2050)
    tables |= {"forecast_measures": forecast.measures(), "forecast_rates": forecast.rates()}
    with result_folder(out, overwrite) as folder:
        write_tables(tables, folder)
        plot(intervals, "parameters").savefig(folder / "parameters.png")
        plot(forecast, "measures").savefig(folder / "forecast.png")
    show(tables["summary"])
    print("\nLife expectancy at 30, with 80% intervals")
    show(tables["forecast_measures"].query("measure == 'life_expectancy' and year % 20 == 10"))
    print(closing_line(tables["summary"], out))
