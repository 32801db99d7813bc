"""What the subcommands share: their common options, and messages with their options as flags."""

import inspect
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from pvlab.findings import Finding, Spelling, as_argument, as_finding
from pvlab.report.options import Described

Command = Callable[..., None]
Report = Annotated[Path | None, typer.Option(help="Write a self-contained page: .html.")]
ModuleName = Annotated[str | None, typer.Option("--module", help="Which module, where there are several.")]


def with_flags(described: Described) -> Callable[[Command], Command]:
    """Give a command that ends in ``**values`` a flag for each of the described options."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        for name, (kind, about, *flags) in described.items():
            flag = Annotated[kind | None, typer.Option(*flags, help=about)]  # type: ignore[valid-type]
            own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag))
        command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return command

    return decorate


def files_argument(about: str) -> Any:
    """Return the argument that takes a command's input files. An unreadable one is reported later."""
    return typer.Argument(help=about, metavar="FILE...", readable=False)


def arguments_for(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a command's options that were given, and are named as arguments of this function."""
    names = inspect.signature(function).parameters
    return {name: value for name, value in options.items() if name in names and value is not None}


def given_values(hints: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of those flags that were given. A repeatable flag that came once gives no list."""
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
