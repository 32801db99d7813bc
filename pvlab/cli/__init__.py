"""The ``pvlab`` command. Each subcommand has a file here, and imports heavy packages late."""

import sys

import typer

app = typer.Typer(
    help="Estimate photovoltaic single-diode parameters.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    """Run the command. Bad input ends it with one line on stderr and exit status 1."""
    try:
        app()
    except (ValueError, OSError) as error:
        sys.exit(f"pvlab: {' '.join(str(error).split())}")
