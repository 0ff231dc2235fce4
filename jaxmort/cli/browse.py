"""Commands that fit no model: `models`, `inspect`, `lifetable` and `ungroup`."""

import textwrap
from pathlib import Path
from typing import Annotated

import jaxmort as jm
from jaxmort.cli.inputs import input_paths, load_data, load_tables
from jaxmort.cli.options import Input, flag
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import listing
from jaxmort.report.folder import check_folder, result_folder

_MOST_EXPLAINED = 4


def models() -> None:
    """List the models by purpose, with their options."""
    from jaxmort.models.registry import description, guide, option_names

    for purpose, entries in guide().items():
        print(f"\n{purpose}\n")
        for name, entry in entries.items():
            options = ", ".join(option_names(name)) or "none"
            text = f"{description(name)} {entry['caution']} Options: {options}."
            print(
                textwrap.fill(text, 100, initial_indent=f"  {name:<24}", subsequent_indent=" " * 26)
            )


def inspect(source: Input) -> None:
    """Show how each table is read, and what the data hold."""
    from jaxmort.cli.output import show

    data, tables = load_tables(source)
    for table in tables[:_MOST_EXPLAINED]:
        print(table.explained(), end="\n\n")
    if others := [table.sheet.source for table in tables[_MOST_EXPLAINED:]]:
        print(f"Also read: {listing(others)}.\n")
    show(data.describe(), rows=None)
    if data.credit:
        print(f"Source: {data.credit}")


def lifetable(
    source: Input,
    method: Annotated[
        str, flag("observed; or hmd or un, to model old ages as they do.")
    ] = "observed",
    infant_rule: Annotated[
        str, flag("andreev-kingkade, coale-demeny or half.")
    ] = "andreev-kingkade",
    level: Annotated[float | None, flag("Add intervals of this coverage.")] = None,
    until: Annotated[int | None, flag("Count only the years lived before this age.")] = None,
    out: Annotated[Path | None, flag("Write the tables here.", metavar="DIR")] = None,
    overwrite: Annotated[bool, flag("Replace earlier results.", "--overwrite")] = False,
) -> None:
    """Build life tables and measures from the observed data."""
    from jaxmort.cli.output import show, write_tables

    inputs = input_paths(source)
    if out:
        check_folder(out, overwrite, ["life_table.csv", "measures.csv"], inputs)
    else:
        refuse_unused(lifetable, {"overwrite": overwrite}, "--out")
    data = load_data(source)
    table = jm.life_table(data, method, infant_rule=infant_rule, level=level)
    measures = jm.measures(data, method, infant_rule=infant_rule, level=level, until=until)
    if len(table) == len(data.series[0].ages):
        show(table, rows=None)
        if until is not None:
            show(measures, rows=None)
    elif level is not None:
        show(measures, rows=20 if out else None)
    else:
        keys = list(table.columns[:3])
        wide = measures.pivot_table("value", keys, "measure", sort=False)
        show(wide.reset_index(), rows=20 if out else None)
    if out:
        with result_folder(out, overwrite, inputs) as folder:
            write_tables({"life_table": table, "measures": measures}, folder)
        print(f"Results are in {out}")


def ungroup(
    source: Input,
    out: Annotated[Path, flag("The folder for data.csv.", metavar="DIR")],
    last_age: Annotated[int, flag("The new open age.")] = 110,
    overwrite: Annotated[bool, flag("Replace earlier results.", "--overwrite")] = False,
) -> None:
    """Spread grouped ages over single years of age."""
    from jaxmort.cli.output import show, write_tables

    inputs = input_paths(source)
    check_folder(out, overwrite, ["data.csv"], inputs)
    data = jm.ungroup(load_data(source), last_age=last_age)
    with result_folder(out, overwrite, inputs) as folder:
        write_tables({"data": data.to_frame()}, folder)
    show(data.describe())
    print(f"Results are in {out}")
