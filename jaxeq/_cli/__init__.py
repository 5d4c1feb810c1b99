"""The command line: parse, call, print. JAX is imported only once a command needs it."""

import atexit
import gc
import re
import sys
import warnings
from typing import Annotated

import typer

import jaxeq
from jaxeq._cli import analysis, calibrate, calibrate_network, examples, solve, sweep
from jaxeq._errors import InputError

_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|Out of memory")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(solve.solve)
app.command()(sweep.sweep)
for command in analysis.COMMANDS:
    app.command()(command)
app.command()(calibrate.calibrate)
app.command()(calibrate_network.calibrate_network)
app.command()(examples.examples)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxeq {jaxeq.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """World prices, trade and welfare under tariffs, quotas and harvests.

    Exits with 0 when solved, 1 when not and 2 for bad input.
    """


def start() -> None:
    """`main`, as a process of its own."""
    # Importing and tracing make millions of objects that live to the end. Looking through them
    # for garbage, as they come and again at exit, would take a third of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    main()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A name that the terminal's code page lacks must not cost the whole result.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        app(prog_name="jaxeq")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except (MemoryError, RuntimeError) as error:
        # XLA reports a failed allocation as a RuntimeError.
        if not (isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error))):
            raise
        print(
            "error: this is over the limit of the memory at hand. Use fewer goods, countries, "
            "outputs or scenarios, or a smaller --chunk-size.",
            file=sys.stderr,
        )
        sys.exit(2)
