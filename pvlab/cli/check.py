"""``pvlab check``: measured curves, translated to standard conditions, against the module's rating."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pvlab.cli import _options as shared
from pvlab.cli.datasheet import datasheet
from pvlab.cli.module import module
from pvlab.report.options import READING_HINTS

_SHOWN_ROWS = 30


@shared.with_flags(READING_HINTS)
def check(
    files: Annotated[list[Path], shared.files_argument("Curves of modules or strings.")],
    model: Annotated[
        Path, Option(help="A table of datasheet values, a PAN file or a saved model.", metavar="FILE")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the table, .csv; with the translated curves, .nc.")
    ] = None,
    report: shared.Report = None,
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
    name: shared.ModuleName = None,
    **hints: Any,
) -> None:
    """Check each curve's power at 1000 W/m² and 25 °C against the module's rating.

    A missing irradiance or temperature is inferred from the curve, which hides a loss of current or
    of voltage. The options from --area on are hints for reading, as for pvlab fit.
    """
    given = dict(locals())
    from pvlab.cli._module_input import at_cell_temperature, read_measurements, select_module
    from pvlab.cli._targets import PAGES, check_targets, say_written
    from pvlab.cli._terminal import show
    from pvlab.findings import as_finding, from_attributes, words
    from pvlab.io import save
    from pvlab.models import load_model
    from pvlab.models.translation import check_rating
    from pvlab.report.blocks import Text
    from pvlab.report.rating import curve_tables, verdicts
    from pvlab.report.reading import printable

    check_targets([*files, model], {"-o": (output, (".csv", ".nc")), "--report": (report, PAGES)})
    fitted = load_model(model, label=label)
    with shared.gathered_warnings() as of_reading:
        curves = read_measurements(files, shared.given_values(hints))
    if "voltage" not in curves:
        raise ValueError(f"{files[0]} holds key points, and a check needs I-V curves")
    curves = select_module(curves, name) if name else curves
    for condition, value in (("irradiance", irradiance), ("temperature", temperature)):
        if value is not None:
            curves[condition] = curves[condition].fillna(value) if condition in curves else value
    curves = at_cell_temperature(curves, cell_above_back)

    with shared.gathered_warnings() as of_checking:
        checked = check_rating(curves, **shared.arguments_for(check_rating, given | {"model": fitted}))
    # The model's own warnings advise the options of the command that makes such a model.
    maker = datasheet if fitted.method == "datasheet" else module
    fitted = replace(
        fitted, warnings=tuple(words(finding, shared.flags_of(maker)) for finding in fitted.warnings)
    )
    notes = [
        *of_reading,
        *(x for x in of_checking if as_finding(x).code != "of_model"),
        *(f"the model, as pvlab {maker.__name__} says: {x}" for x in fitted.warnings),
    ]
    source, spelling = printable(", ".join(file.name for file in files), 100), shared.flags_of(check)
    if output:
        save(checked if output.suffix.lower() == ".nc" else checked.drop_dims("point"), output)
    if report:
        from pvlab.report.page.rating import write_check

        write_check(checked, curves, fitted, report, notes, source=source, spelling=spelling)

    show(verdicts(checked, fitted, notes), spelling)
    show(curve_tables(checked, _SHOWN_ROWS, _SHOWN_ROWS), spelling)
    show([Text(f"Checked {source} against {model}", "heading"), Text(repr(fitted).splitlines()[0])], spelling)
    show([Text(x, "item") for x in from_attributes(curves.attrs, "inferred", "\n")[:_SHOWN_ROWS]], spelling)
    say_written(output, report)
