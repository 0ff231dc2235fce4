"""The `jaxmort` command: its subcommands, its messages and its exit status."""

import gc
import io
import os
import sys
import warnings
from functools import partial
from typing import Annotated, Any

import typer

import jaxmort
from jaxmort.cli import actuarial, browse, cache, decompose, demo, excess, fit, forecast
from jaxmort.cli.options import grouped
from jaxmort.engine.blas import THREADS_VARIABLE
from jaxmort.errors import JaxmortError, JaxmortWarning

# The exit status after Ctrl-C.
_INTERRUPTED = 130

app = typer.Typer(
    help="Model and forecast human mortality.",
    no_args_is_help=True,
    add_completion=False,
    # Plain help wraps a long flag, where the boxed kind would cut it off.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    demo.demo,
    browse.models,
    browse.inspect,
    browse.lifetable,
    browse.ungroup,
    fit.fit,
    forecast.forecast,
    forecast.backtest,
    excess.excess,
    actuarial.annuity,
    actuarial.insurance,
    decompose.decompose,
    cache.cache,
):
    app.command()(grouped(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxmort {jaxmort.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _show_once(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, even if some fits failed, and with 2 on bad input or usage."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxmortWarning)
        warnings.showwarning = partial(_show_once, set())
        try:
            app(arguments, prog_name="jaxmort")
        except (JaxmortError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)


def run() -> None:
    """Run the command line in a process that does nothing else."""
    # Importing and tracing make millions of lasting objects, which the collector would keep
    # revisiting, at exit too.
    gc.set_threshold(200_000, 20, 20)
    os.environ.setdefault(THREADS_VARIABLE, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A population's name may have letters that the terminal's code page lacks.
            stream.reconfigure(errors="backslashreplace")
    try:
        main()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            # The command has tidied up by now. Python would still wait for a compiler to finish.
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()
