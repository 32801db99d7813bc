"""What the subcommands share: the hints for reading, and messages with their options as flags."""

import inspect
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any

import typer

from pvlab.findings import Finding, Spelling, as_argument, as_finding

Command = Callable[..., None]

_HINTS: dict[str, tuple[Any, str]] = {
    "area": (float, "Area in cm², to turn a current density into A."),
    "voltage_column": (list[str], "Name, or number from 1; repeat the flag for several."),
    "current_column": (list[str], "As --voltage-column."),
    "curve_column": (str, "The column that tells curves apart, or none."),
    "voltage_unit": (str, "V or mV."),
    "current_unit": (str, "A, mA, uA, mA/cm2, A/cm2, A/m2 and the like."),
    "sign": (int, "1 or -1: multiplies the file's current."),
    "compliance": (float, "Current limit, in the file's unit; inf keeps every point."),
    "split_sweeps": (bool, "Split a curve where its voltage turns back."),
    "layout": (str, "Whether a curve runs down columns or along rows."),
    "sheet": (str, "Sheet of a workbook: name, or number from 1."),
    "separator": (str, "One of , ; | : tab space."),
    "decimal": (str, "Decimal mark: . or ,"),
    "encoding": (str, "Text encoding, such as utf-16 or cp1252."),
    "skip_rows": (int, "Lines to skip at the top."),
    "day_first": (bool, "Read 01/02/2024 as 1 February."),
}


def with_reading_hints(command: Command) -> Command:
    """Give a command that ends in ``**hints`` a flag for each hint that the reader may advise."""
    *own, _ = inspect.signature(command).parameters.values()
    for name, (kind, about) in _HINTS.items():
        flag = Annotated[kind | None, typer.Option(help=about)]  # type: ignore[valid-type]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    return command


def given_hints(hints: Mapping[str, Any]) -> dict[str, Any]:
    """Return the hints that were given, as `read_curves` takes them."""
    given = {name: value for name, value in hints.items() if value not in (None, [])}
    return {name: x[0] if isinstance(x, list) and len(x) == 1 else x for name, x in given.items()}


@contextmanager
def gathered_warnings() -> Iterator[list[Finding]]:
    """Keep the library's warnings from being printed in Python's words. The list gets them at the end."""
    findings: list[Finding] = []
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield findings
    findings += [as_finding(x.message) for x in caught if issubclass(x.category, UserWarning)]


@cache
def flags_of(command: Command) -> Spelling:
    """Return the spelling that writes each option as this command's flag, ready to be typed in a shell."""
    alone = typer.Typer(add_completion=False)
    alone.command()(command)
    options = {option.name: option for option in typer.main.get_command(alone).params}

    def spelling(name: str, value: Any) -> str:
        if name not in options:
            return name if value is None else f"{as_argument(name, value)} (in Python)"
        option = options[name]
        flag = option.opts[0]
        if value is False and option.secondary_opts:
            return option.secondary_opts[0]
        if value is None or value is ... or value is True:
            return flag
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        values = [shlex.quote(str(x)) for x in (value if isinstance(value, list | tuple) else [value])]
        return " ".join(f"{flag} {x}" for x in values) if option.multiple else " ".join([flag, *values])

    return spelling
