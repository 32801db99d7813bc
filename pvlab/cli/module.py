"""``pvlab module``: one module model from curves or a matrix of key points."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pvlab.cli import _options as shared
from pvlab.findings import findings_of
from pvlab.report.blocks import Block, Picture, Table, Text, message
from pvlab.report.options import READING_HINTS

_SHOWN_ROWS = 5


@shared.with_flags(READING_HINTS)
def module(
    files: Annotated[
        list[Path], shared.files_argument("Curves with their conditions, or a table of key points.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Save the model for pvlab.load_model: .nc or .PAN.")
    ] = None,
    model: Annotated[
        str | None, Option(help="desoto (the default for curves) or pvsyst (for a table).")
    ] = None,
    method: Annotated[str, Option(help="joint, or sandia for Hansen's sequential method.")] = "joint",
    cells_in_series: Annotated[
        int | None, Option("--cells-in-series", "--cells", help="Needed unless the file states it.")
    ] = None,
    alpha_sc: Annotated[
        float | None, Option(help="Temperature coefficient of Isc in A/K; else estimated.")
    ] = None,
    beta_voc: Annotated[
        float | None, Option(help="Temperature coefficient of Voc in V/K; else estimated.")
    ] = None,
    name: shared.ModuleName = None,
    cell_above_back: Annotated[
        float, Option(help="K at 1000 W/m², for NREL's files, which give the back surface's temperature.")
    ] = 3.0,
    plot: Annotated[Path | None, Option(help="Draw the fit and its errors: .png, .svg or .pdf.")] = None,
    power_weight: Annotated[
        float, Option(help="For a table: how much Pmp counts against a key point; 30 if only power matters.")
    ] = 3.0,
    screen: Annotated[
        bool | None, Option(help="Leave out dropouts, spikes and clamped readings; on for the joint method.")
    ] = None,
    irradiance: Annotated[
        str, Option(help="sensor; i_sc, to take it from each Isc; or auto, to do so if the two disagree.")
    ] = "auto",
    **hints: Any,
) -> None:
    """Fit a De Soto or PVsyst model to one module's measurements at many conditions.

    A table, such as an IEC 61853-1 matrix, has the columns irradiance, temperature, i_sc, v_oc,
    i_mp and v_mp; p_mp may stand in for one of the last two. The parameters are printed under
    pvlib's names, with the error of Pmp and the measurements that the model misses most.
    """
    from pvlab.cli._module_input import at_cell_temperature, read_measurements, select_module
    from pvlab.cli._targets import PICTURES, check_targets, say_written
    from pvlab.cli._terminal import show
    from pvlab.models import fit_matrix, fit_module
    from pvlab.models.checks import has_back_temperature
    from pvlab.report.rating import about_model

    check_targets(files, {"-o": (output, (".nc", ".pan")), "--plot": (plot, PICTURES)})
    with shared.gathered_warnings() as of_reading:
        data = select_module(read_measurements(files, shared.given_values(hints)), name)
    if cells_in_series is not None:
        data["cells_in_series"] = cells_in_series
    elif "cells_in_series" not in data or data["cells_in_series"].isnull().all():
        raise ValueError(f"{files[0]} does not state cells_in_series; give --cells-in-series")
    if has_back_temperature(data) and "irradiance" in data:
        data = at_cell_temperature(data, cell_above_back)

    common: dict[str, Any] = {"alpha_sc": alpha_sc, "beta_voc": beta_voc, "irradiance": irradiance}
    with shared.gathered_warnings():  # The model keeps them, and they are printed with it.
        if "voltage" in data:
            fitted = fit_module(data, model or "desoto", method, screen=screen, **common)
        elif method == "joint":
            fitted = fit_matrix(data, None, model or "pvsyst", power_weight=power_weight, **common)
        else:
            raise ValueError(f"a table of key points is fitted by the joint method, not by {method!r}")
    show([*about_model(fitted), *_largest_errors(fitted.details, "voltage" in data)], shared.flags_of(module))
    with shared.gathered_warnings() as of_saving:  # They say what a PAN file could not hold.
        if output:
            fitted.save(output)
    show([message("warning", finding) for finding in of_reading + of_saving], shared.flags_of(module))
    if plot:
        from pvlab.report.module_plots import draw_fit
        from pvlab.report.plots.canvas import save_pictures

        save_pictures([Picture("The fit and its errors", 4.2, partial(draw_fit, model=fitted))], plot)
    say_written(output, plot)


def _largest_errors(details: Any, of_curves: bool) -> list[Block]:
    """List where the model misses Pmp most. Curves count from 0, and a table's rows from 1."""
    rows = details.to_dataframe().dropna(subset="p_mp_error")
    worst = rows.loc[rows["p_mp_error"].abs().nlargest(_SHOWN_ROWS).index]
    header = ("curve" if of_curves else "row", "G\nW/m²", "T\n°C", "measured\nW", "error\n%")
    cells = [
        (f"{x.Index + (not of_curves)}", f"{x.irradiance:.0f}", f"{x.temperature:.1f}", f"{x.p_mp:.4g}")
        + (f"{100 * x.p_mp_error:+.2f}",)
        for x in worst.itertuples()
    ]
    reasons = [
        [message("left out", x) for x in findings_of(details.sel(curve=[k]), "reason")[0]]
        for k in worst.index
    ]
    return [
        Text("Largest errors of Pmp, model against measured", "heading"),
        Table(header, cells, "", (), reasons),
    ]
