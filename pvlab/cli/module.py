"""``pvlab module``: one module model from curves or a matrix of key points."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_SHOWN_ROWS = 5


def module(
    files: Annotated[
        list[Path],
        Argument(
            help="Curves with their conditions, or a table of key points.", metavar="FILE...", readable=False
        ),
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
    name: Annotated[
        str | None, Option("--module", help="Which module, where the file holds several.")
    ] = None,
    cell_above_back: Annotated[
        float, Option(help="K at 1000 W/m², for NREL's files, which give the back surface's temperature.")
    ] = 3.0,
    sheet: Annotated[str | None, Option(help="Sheet of a workbook: name, or number from 1.")] = None,
    separator: Annotated[str | None, Option(help="One of , ; | : tab space.")] = None,
    decimal: Annotated[str | None, Option(help="Decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="Text encoding, such as utf-16 or cp1252.")] = None,
    skip_rows: Annotated[int | None, Option(help="Lines to skip at the top.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the fit and its errors: .png, .svg or .pdf.")] = None,
    power_weight: Annotated[
        float, Option(help="For a table: how much Pmp counts against a key point; 30 if only power matters.")
    ] = 3.0,
    screen: Annotated[
        bool | None, Option(help="Leave out dropouts, spikes and clamped readings; on for the joint method.")
    ] = None,
) -> None:
    """Fit a De Soto or PVsyst model to one module's measurements at many conditions.

    A table, such as an IEC 61853-1 matrix, has the columns irradiance, temperature, i_sc, v_oc,
    i_mp and v_mp; p_mp may stand in for one of the last two. The parameters are printed under
    pvlib's names, with the error of Pmp and the measurements that the model misses most.
    """
    given = dict(locals())
    from pvlab.cli._module_input import at_cell_temperature, read_measurements, reading_hints, select_module
    from pvlab.cli._targets import check_targets
    from pvlab.models import fit_matrix, fit_module
    from pvlab.models.checks import has_back_temperature

    check_targets(files, {"-o": (output, (".nc", ".pan")), "--plot": (plot, (".png", ".svg", ".pdf"))})
    data = select_module(read_measurements(files, reading_hints(given)), name)
    if cells_in_series is not None:
        data["cells_in_series"] = cells_in_series
    elif "cells_in_series" not in data or data["cells_in_series"].isnull().all():
        raise ValueError(f"{files[0]} does not state cells_in_series; give --cells-in-series")
    if has_back_temperature(data) and "irradiance" in data:
        data = at_cell_temperature(data, cell_above_back)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They are printed with the model.
        if "voltage" in data:
            fitted = fit_module(data, model or "desoto", method, alpha_sc, beta_voc, screen=screen)
        elif method == "joint":
            fitted = fit_matrix(
                data, None, model or "pvsyst", alpha_sc=alpha_sc, beta_voc=beta_voc, power_weight=power_weight
            )
        else:
            raise ValueError(f"a table of key points is fitted by the joint method, not by {method!r}")
    print(fitted, _largest_errors(fitted.details), sep="\n")
    if output:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            fitted.save(output)
        for warning in caught:  # What a PAN file could not hold
            print(f"Warning: {warning.message}")
    if plot:
        from pvlab.report.module_plots import draw_fit, save_drawing

        save_drawing(plot, draw_fit, fitted)
    if written := [str(path) for path in (output, plot) if path]:
        print("Wrote", ", ".join(written))


def _largest_errors(details: Any) -> str:
    """The measurements whose Pmp the model misses most, numbered from 1."""
    rows = details.to_dataframe().dropna(subset="p_mp_error")
    worst = rows.loc[rows["p_mp_error"].abs().nlargest(_SHOWN_ROWS).index]
    lines = [
        "Largest errors of Pmp, model against measured:",
        "     row    W/m²     °C    measured     error",
    ]
    lines += [
        f"{row.Index + 1:>8}{row.irradiance:>8.0f}{row.temperature:>7.1f}{row.p_mp:>10.4g} W"
        f"{100 * row.p_mp_error:>+8.2f} %  {row.reason and 'left out: ' + row.reason}".rstrip()
        for row in worst.itertuples()
    ]
    return "\n".join(lines)
