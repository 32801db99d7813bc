"""``pvlab module``: one module model from curves or a matrix of key points."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def module(
    files: Annotated[
        list[Path],
        Argument(
            help="Curves with their conditions, or a table of key points.", metavar="FILE...", readable=False
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Save the model for pvlab.load_model: .nc.")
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
) -> None:
    """Fit a De Soto or PVsyst model to one module's measurements at many conditions.

    A table, such as an IEC 61853-1 matrix, has the columns irradiance, temperature, i_sc, v_oc,
    i_mp and v_mp. The parameters are printed under pvlib's names.
    """
    from pvlab.cli._module_input import read_measurements, select_module
    from pvlab.cli.fit import _check_targets
    from pvlab.models import fit_matrix, fit_module
    from pvlab.models.checks import has_back_temperature

    _check_targets(files, {"-o": (output, (".nc",))})
    hints = {
        "sheet": sheet,
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "skip_rows": skip_rows,
    }
    data = select_module(read_measurements(files, {k: x for k, x in hints.items() if x is not None}), name)
    if cells_in_series is not None:
        data["cells_in_series"] = cells_in_series
    elif "cells_in_series" not in data or data["cells_in_series"].isnull().all():
        raise ValueError(f"{files[0]} does not state cells_in_series; give --cells-in-series")
    if has_back_temperature(data) and "irradiance" in data:
        data["temperature"] = data["temperature_back"] + cell_above_back * data["irradiance"] / 1000
        print(f"Cell temperature: the back surface's + {cell_above_back:g} K at 1000 W/m²", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They are printed with the model.
        if "voltage" in data:
            fitted = fit_module(data, model or "desoto", method, alpha_sc, beta_voc)
        elif method == "joint":
            fitted = fit_matrix(data, None, model or "pvsyst", alpha_sc=alpha_sc, beta_voc=beta_voc)
        else:
            raise ValueError(f"a table of key points is fitted by the joint method, not by {method!r}")
    if output:
        fitted.save(output)
    print(fitted)
