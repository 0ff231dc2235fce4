"""`jaxmort demo`."""

import itertools
from pathlib import Path
from typing import Annotated

import jaxmort as jm
from jaxmort.cli.options import flag
from jaxmort.report.folder import check_folder, result_folder


def demo(
    out: Annotated[Path | None, flag("Default: jaxmort-demo.", metavar="DIR")] = None,
    overwrite: Annotated[bool, flag("Replace earlier results.", "--overwrite")] = False,
) -> None:
    """Forecast the Danish sample, and leave a report."""
    from jaxmort.cli.output import closing_line, show, write_tables
    from jaxmort.data.tables import stacked

    names = (f"jaxmort-demo-{n}" if n > 1 else "jaxmort-demo" for n in itertools.count(1))
    out = out or next(Path(name) for name in names if overwrite or not Path(name).exists())
    check_folder(out, overwrite)
    data = jm.sample()
    print(f"Forecasting {data} with the ensemble\nSource: {data.credit}")
    fit = jm.fit("ensemble", data)
    forecast = fit.forecast(2050)
    results = {
        "summary": fit.summary(),
        "status": fit.status(),
        "measures": fit.measures(),
        "rates": fit.rates(),
        "parameters": forecast.parameters(),
        "checks": forecast.checks(),
        "forecast_measures": forecast.measures(),
        "forecast_rates": forecast.rates(),
    }
    tables = {name: stacked({"ensemble": table}) for name, table in results.items()}
    with result_folder(out, overwrite) as folder:
        write_tables(tables, folder)
        jm.plot(forecast, "parameters").savefig(folder / "parameters.png")
        jm.plot(forecast, "measures").savefig(folder / "forecast.png")
        jm.write_report(forecast, folder / "report.html")
    print("\nLife expectancy at birth, with 80% intervals")
    show(results["forecast_measures"].query("measure == 'life_expectancy' and year % 20 == 10"))
    print(f"Open {out / 'report.html'} to see it.")
    print(closing_line(tables["summary"], out))
