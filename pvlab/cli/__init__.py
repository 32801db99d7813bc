"""The ``pvlab`` command. Each subcommand has a file here, and imports heavy packages late."""

import atexit
import gc
import io
import sys
from typing import Annotated, Any

import typer

from pvlab._version import __version__
from pvlab.cli._options import flags_of
from pvlab.cli.check import check
from pvlab.cli.datasheet import datasheet
from pvlab.cli.fit import fit
from pvlab.cli.module import module
from pvlab.findings import words

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = {"fit": fit, "module": module, "datasheet": datasheet, "check": check}
for command in _COMMANDS.values():
    app.command()(command)

# Some releases of typer carry their own copy of click, so the class is taken from one that typer exports.
_UsageError: Any = typer.BadParameter.__base__


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version and exit.")] = False,
) -> None:
    """Estimate photovoltaic single-diode parameters."""
    if version or context.invoked_subcommand is None:
        print(f"pvlab {__version__}" if version else context.get_help())
        raise typer.Exit


def main() -> None:
    """Run the command. A failure ends it with one line on stderr: status 1, or 2 for a mistyped command."""
    # A third of a short run would go to searching freshly imported modules for garbage.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console that lacks Ω must not cost the results
    try:
        sys.exit(app(prog_name="pvlab", standalone_mode=False))
    except _UsageError as error:
        message, status = f"{error.format_message()} (see --help)", 2
    except OSError as error:
        message, status = f"{error.filename}: {error.strerror}" if error.filename else str(error), 1
    except ValueError as error:
        command = next(_COMMANDS[word] for word in sys.argv[1:] if word in _COMMANDS)
        message, status = words(error, flags_of(command)), 1
    print("pvlab:", *message.split(), file=sys.stderr)
    sys.exit(status)
