"""``pvlab check``: measured curves, translated to standard conditions, against the module's rating."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_SHOWN_ROWS = 30


def check(
    files: Annotated[
        list[Path], Argument(help="Curves of modules or strings.", metavar="CURVES...", readable=False)
    ],
    model: Annotated[
        Path, Option(help="A table of datasheet values, a PAN file or a saved model.", metavar="FILE")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the table, .csv; with the translated curves, .nc.")
    ] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained page: .html.")] = None,
    label: Annotated[
        str | None, Option(help="Which datasheet, where the model's file holds several.")
    ] = None,
    rating: Annotated[float | None, Option(help="Of one module in W; by default the model's.")] = None,
    tolerance: Annotated[
        float | None, Option(help="% that a module may lie below its rating; a PAN file's, or 0.")
    ] = None,
    modules_in_series: Annotated[
        int | None, Option("--modules-in-series", "--modules", help="In a string; else found from Voc.")
    ] = None,
    strings_in_parallel: Annotated[
        int | None, Option("--strings-in-parallel", "--strings", help="Else found from Isc.")
    ] = None,
    irradiance_error: Annotated[float, Option(help="Of the irradiance, in %, at 95 % confidence.")] = 3.0,
    temperature_error: Annotated[float, Option(help="Of the cell temperature, in K, likewise.")] = 2.0,
    tracer_error: Annotated[float, Option(help="Of the tracer's power, in %, likewise.")] = 1.0,
    method: Annotated[str, Option(help="model, iec60891_1 or iec60891_2.")] = "model",
    irradiance: Annotated[float | None, Option(help="In W/m², where the file has none.")] = None,
    temperature: Annotated[float | None, Option(help="In °C, where the file has none.")] = None,
    cell_above_back: Annotated[
        float | None, Option(help="K at 1000 W/m², if the temperature is the back's; 3 for NREL's files.")
    ] = None,
    name: Annotated[
        str | None, Option("--module", help="Which module, where the curves name several.")
    ] = None,
    voltage_column: Annotated[str | None, Option(help="Name, or number from 1.")] = None,
    current_column: Annotated[str | None, Option(help="As --voltage-column.")] = None,
    curve_column: Annotated[str | None, Option(help="The column that tells curves apart, or none.")] = None,
    voltage_unit: Annotated[str | None, Option(help="V or mV.")] = None,
    current_unit: Annotated[str | None, Option(help="A or mA.")] = None,
    sheet: Annotated[str | None, Option(help="Sheet of a workbook: name, or number from 1.")] = None,
    separator: Annotated[str | None, Option(help="One of , ; | : tab space.")] = None,
    decimal: Annotated[str | None, Option(help="Decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(help="Text encoding, such as utf-16 or cp1252.")] = None,
    skip_rows: Annotated[int | None, Option(help="Lines to skip at the top.")] = None,
) -> None:
    """Check each curve's power at 1000 W/m² and 25 °C against the module's rating.

    A missing irradiance or temperature is inferred from the curve, which hides a loss of current or
    of voltage. The options from --voltage-column on are hints for reading, as for pvlab fit.
    """
    given = dict(locals())
    from pvlab.cli._module_input import at_cell_temperature, read_measurements, reading_hints, select_module
    from pvlab.cli._targets import check_targets
    from pvlab.io import save
    from pvlab.models import load_model
    from pvlab.models.translation import check_rating
    from pvlab.report import rating as words

    check_targets([*files, model], {"-o": (output, (".csv", ".nc")), "--report": (report, (".html", ".htm"))})
    fitted = load_model(model, label=label)
    curves = read_measurements(files, reading_hints(given))
    if "voltage" not in curves:
        raise ValueError(f"{files[0]} holds key points, and a check needs I-V curves")
    for line in curves.attrs.get("inferred", "").splitlines()[:_SHOWN_ROWS]:
        print(line, file=sys.stderr)
    curves = select_module(curves, name) if name else curves
    for condition, value in (("irradiance", irradiance), ("temperature", temperature)):
        if value is not None:
            curves[condition] = curves[condition].fillna(value) if condition in curves else value
    curves = at_cell_temperature(curves, cell_above_back)

    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        checked = check_rating(
            curves,
            fitted,
            rating=rating,
            tolerance=tolerance,
            irradiance_error=irradiance_error,
            temperature_error=temperature_error,
            tracer_error=tracer_error,
            method=method,
            modules_in_series=modules_in_series,
            strings_in_parallel=strings_in_parallel,
        )
    notes = [*(str(warning.message) for warning in caught), *(f"the model: {x}" for x in fitted.warnings)]
    if output:
        save(checked if output.suffix.lower() == ".nc" else checked.drop_dims("point"), output)
    if report:
        from pvlab.report.page.rating import write_check

        write_check(checked, curves, fitted, report, notes)

    header, rows, _ = words.listing(checked, _SHOWN_ROWS)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print(repr(fitted).partition("\n")[0])
    for curve, *numbers, verdict in (header, *rows):
        print(curve.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), verdict, sep="  ")
    print(words.caption(checked, len(rows)), "", *words.summary(checked, fitted), sep="\n")
    for note in notes:
        print(f"Warning: {note}")
    if written := [str(path) for path in (output, report) if path]:
        print("Wrote", ", ".join(written))
