"""``pvlab fit``: the options, and the order of the work."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

_FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def fit(
    files: Annotated[
        list[Path], Argument(help="Files, folders or patterns.", metavar="FILE...", readable=False)
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the fits: .csv or .nc. An interrupted run resumes.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw curves, fits and residuals: .png, .pdf or .svg.")] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained page: .html.")] = None,
    method: Annotated[
        str, Option(help="nsed, ed, cd, ramp, spr, oa, tslls, rf, rf_datasheet, cc or lse.")
    ] = "nsed",
    model: Annotated[str | None, Option(help="single (the default) or double: one diode or two.")] = None,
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
    cells_in_series: Annotated[
        int | None, Option("--cells-in-series", "--cells", help="With a temperature, gives the ideality n.")
    ] = None,
    temperature: Annotated[float | None, Option(help="Cell temperature in °C.")] = None,
    irradiance: Annotated[float | None, Option(help="Irradiance in W/m².")] = None,
    area: Annotated[float | None, Option(help="Area in cm², to turn a current density into A.")] = None,
    voltage_column: Annotated[
        list[str] | None, Option(help="Name, or number from 1; repeat the flag for several.")
    ] = None,
    current_column: Annotated[list[str] | None, Option(help="As --voltage-column.")] = None,
    curve_column: Annotated[str | None, Option(help="The column that tells curves apart, or none.")] = None,
    voltage_unit: Annotated[str | None, Option(help="V or mV.")] = None,
    current_unit: Annotated[str | None, Option(help="A, mA, uA, mA/cm2, A/cm2, A/m2 and the like.")] = None,
    sign: Annotated[int | None, Option(help="1 or -1: multiplies the file's current.")] = None,
    compliance: Annotated[
        float | None, Option(help="Current limit, in the file's unit; inf keeps every point.")
    ] = None,
    split_sweeps: Annotated[bool | None, Option(help="Split a curve where its voltage turns back.")] = None,
    layout: Annotated[str | None, Option(help="Whether a curve runs down columns or along rows.")] = None,
    sheet: Annotated[str | None, Option(help="Sheet of a workbook: name, or number from 1.")] = None,
    separator: Annotated[str | None, Option(help="One of , ; | : tab space.")] = None,
    decimal: Annotated[str | None, Option(help="Decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="Text encoding, such as utf-16 or cp1252.")] = None,
    skip_rows: Annotated[int | None, Option(help="Lines to skip at the top.")] = None,
    day_first: Annotated[bool | None, Option(help="Read 01/02/2024 as 1 February.")] = None,
) -> None:
    """Give the measured key points of every I-V curve in the files, and fit a diode model to it.

    The options from --cells-in-series on are hints for reading. Without them the layout, units and
    sign are inferred, and what was inferred is printed.
    """
    given = dict(locals())
    import inspect
    import json
    from dataclasses import fields

    from pvlab._jit import uncompiled_if_quick
    from pvlab.cli import _batch, _inputs, _sample, _table
    from pvlab.cli._targets import check_targets
    from pvlab.cli._workspace import workspace
    from pvlab.extraction.fit import fit_curves
    from pvlab.io.hints import Hints, check_hints
    from pvlab.report.options import parse_fixed, parse_voltage_range

    given["fixed"] = parse_fixed(",".join(fixed or ()))
    given["voltage_range"] = parse_voltage_range(" ".join(voltage_range or ()))
    hints = {hint.name: given[hint.name] for hint in fields(Hints) if given[hint.name] not in (None, [])}
    hints = {name: x[0] if isinstance(x, list) and len(x) == 1 else x for name, x in hints.items()}
    known = check_hints(hints)
    files = _inputs.files_named(files, output)
    earlier = Path(start) if start and Path(start).suffix.lower() in (".nc", ".csv") else None
    targets = {
        "-o": (output, (".csv", ".nc")),
        "--plot": (plot, _FIGURES),
        "--report": (report, (".html", ".htm")),
    }
    check_targets([*files, earlier] if earlier else files, targets)
    # An option named as an argument of fit_curves goes to it, and into the names of the stored blocks.
    arguments = inspect.signature(fit_curves).parameters.keys() - {"scheduler"}
    options = {name: x for name, x in given.items() if name in arguments and x is not None}
    options |= {"start": earlier} if earlier else {}

    with workspace(output) as folder, uncompiled_if_quick():
        try:
            run = _batch.fit_files(files, known, options, folder, scheduler)
            if output:  # Built among the blocks, so that even a killed run leaves nothing beside the result.
                run.blocks.write(output, {"read_hints": json.dumps(hints, ensure_ascii=False)}, folder)
        except ValueError as error:
            raise ValueError(_inputs.as_flags(str(error))) from error
        except KeyboardInterrupt:
            advice = f"; finished fits are kept in {folder}, and the same command resumes" if output else ""
            print(f"pvlab: interrupted{advice}", file=sys.stderr)
            raise typer.Exit(130) from None
        shown = _sample.sample(run, files, known, pool) if plot or report else None
        try:
            if shown and plot:
                from pvlab.report.plots import save_overview

                save_overview(shown.curves, shown.fits, plot)
            if shown and report:
                from pvlab.report.page import write_report

                write_report(shown.curves, shown.fits, report)
        finally:
            _table.show(run, brief=output is not None)
    for remark in shown.remarks if shown else ():
        print(remark)
    if written := [str(target) for target, _ in targets.values() if target]:
        print("Wrote", ", ".join(written))
