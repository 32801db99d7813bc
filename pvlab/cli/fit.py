"""``pvlab fit``: the options, and the order of the work."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from pvlab.cli._options import Report, arguments_for, files_argument, flags_of, given_values, with_flags
from pvlab.report import options as typed


@with_flags({**typed.CONDITION_HINTS, **typed.READING_HINTS})
def fit(
    files: Annotated[list[Path], files_argument("Files, folders or patterns.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the fits: .csv or .nc. An interrupted run resumes.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw curves, fits and residuals: .png, .pdf or .svg.")] = None,
    report: Report = None,
    table: Annotated[
        Path | None, Option(help="Write a .csv for a spreadsheet, in the units that are printed.")
    ] = None,
    method: Annotated[
        str, Option(help="; ".join(map(": ".join, typed.METHOD_TITLES.items())) + ".")
    ] = "nsed",
    model: Annotated[
        str | None,
        Option(
            help="single (the default) or double: one diode or two. Or a circuit: breakdown, thin_film, "
            "substrings (three of them), 'substrings(N)' or 'thin_film(BUILT_IN_VOLTS)'."
        ),
    ] = None,
    screen: Annotated[
        bool | None,
        Option(help="Leave out dropouts, spikes and other bad points. By default nsed and ramp do."),
    ] = None,
    voltage_range: Annotated[
        tuple[str, str] | None,
        Option(
            help="Fit only the points between two voltages, in V; none is an open end.", metavar="LOW HIGH"
        ),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        Option(
            help="Hold a parameter, as in n=1.2 or resistance_series=0.3; repeat for several. "
            "In A, V and Ω, per cm² only for a density of unknown area. photocurrent=0 fits a dark sweep.",
            metavar="NAME=VALUE",
        ),
    ] = None,
    start: Annotated[str | None, Option(help="Start from this method, or from an earlier -o file.")] = None,
    sigma_v: Annotated[float | None, Option(help="Voltage noise in V; estimated by default.")] = None,
    sigma_i: Annotated[float | None, Option(help="Current noise in A; estimated by default.")] = None,
    pool: Annotated[
        bool, Option("--pool", help="All curves of all files are sweeps of one device: give one fit.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(help="Address of a Dask scheduler.", envvar="PVLAB_SCHEDULER", metavar="ADDRESS")
    ] = None,
    **hints: Any,
) -> None:
    """Give the measured key points of every I-V curve in the files, and fit a diode model to it.

    The options from --cells-in-series on are hints for reading. Without them the layout, units and
    sign are inferred, and what was inferred is printed.
    """
    given = dict(locals())
    import json

    from pvlab._jit import uncompiled_if_quick
    from pvlab.cli import _batch, _inputs, _showing
    from pvlab.cli._targets import PAGES, PICTURES, check_targets, say_written
    from pvlab.cli._workspace import workspace
    from pvlab.extraction.fit import fit_curves
    from pvlab.io.hints import check_hints
    from pvlab.report.many_fits import Summary

    given["model"] = typed.parse_model(model)
    given["fixed"] = typed.parse_fixed(",".join(fixed or ()))
    given["voltage_range"] = typed.parse_voltage_range(" ".join(voltage_range or ()))
    hints, spelling = given_values(hints), flags_of(fit)
    known = check_hints(hints)
    files = _inputs.files_named(files, output)
    earlier = Path(start) if start and Path(start).suffix.lower() in (".nc", ".csv") else None
    targets = {"-o": (output, (".csv", ".nc")), "--plot": (plot, PICTURES), "--report": (report, PAGES)}
    check_targets([*files, earlier] if earlier else files, targets | {"--table": (table, (".csv",))})
    # An option named as an argument of fit_curves goes to it, and into the names of the stored blocks.
    options = arguments_for(fit_curves, given | {"scheduler": None, "start": earlier or start})

    with workspace(output) as folder, uncompiled_if_quick():
        try:
            run = _batch.fit_files(files, known, options, folder, scheduler)
            if output:  # Built among the blocks, so that even a killed run leaves nothing beside the result.
                run.blocks.write(output, {"read_hints": json.dumps(hints, ensure_ascii=False)}, folder)
        except KeyboardInterrupt:
            advice = f"; finished fits are kept in {folder}, and the same command resumes" if output else ""
            print(f"pvlab: interrupted{advice}", file=sys.stderr)
            raise typer.Exit(130) from None
        summary, remarks = Summary(run.pieces()), []
        try:
            if table:
                summary.write_table(run.pieces(), table, spelling)
            if plot or report:
                from pvlab.cli._pictures import write_pictures

                remarks = write_pictures(run, summary, plot, report, spelling)
        finally:
            _showing.show_run(run, summary, bool(output or table), spelling)
    for remark in remarks:
        print(remark)
    say_written(output, table, plot, report)
