"""``pvlab datasheet``: a module model from one datasheet or a table of them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pvlab.cli._options import flags_of, gathered_warnings, given_values, with_flags
from pvlab.findings import Finding, findings_of, from_attributes
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report.blocks import Block, Table, Text, message

_REQUIRED = ("v_mp", "i_mp", "v_oc", "i_sc")
_VALUES = {  # They are text, since each may come with its unit.
    "v_mp": (str, "Voltage at maximum power, in V.", "--v-mp", "--vmp"),
    "i_mp": (str, "Current at maximum power, in A.", "--i-mp", "--imp"),
    "v_oc": (str, "Open-circuit voltage, in V.", "--v-oc", "--voc"),
    "i_sc": (str, "Short-circuit current, in A.", "--i-sc", "--isc"),
    "alpha_sc": (str, "Coefficient of Isc in A/K, or with a unit: 0.05%/K.", "--alpha-sc", "--alpha"),
    "beta_voc": (str, "Coefficient of Voc in V/K, or with a unit: -80mV/K.", "--beta-voc", "--beta"),
    "gamma_pmp": (str, "Coefficient of Pmp in %/K.", "--gamma-pmp", "--gamma"),
    "low_light_efficiency": (
        str,
        "Efficiency at 200 W/m² over that at 1000 W/m²: 0.97.",
        "--low-light-efficiency",
        "--low-light",
    ),
    "cells_in_series": (str, "Cells in series, for the ideality factor.", "--cells-in-series", "--cells"),
    "EgRef": (str, "EgRef in eV; 1.121 by default.", "--band-gap"),
}
_FURTHER = ("Adjust", "mu_gamma", "R_sh_0")  # Parameters of some models
_FIGURES = ("beta_voc", "gamma_pmp", "low_light_efficiency")
_SHOWN_ROWS = 20


@with_flags(_VALUES)
def datasheet(
    table: Annotated[
        Path | None, Argument(help="A table with a module in each row or each column, or a PAN file.")
    ] = None,
    model: Annotated[
        str, Option(help="desoto; cec, which meets gamma; or pvsyst, which is best for predicting power.")
    ] = "desoto",
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="NAME=HEADING", help="A value's heading: v_oc=U0. May be repeated."),
    ] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet, if not the first table.")] = None,
    encoding: Annotated[str | None, Option(help="The table's encoding, if not detected.")] = None,
    decimal: Annotated[str | None, Option(help="The table's decimal mark, if not detected.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the fits to a .csv or .nc file, or one to a .PAN.")
    ] = None,
    **values: Any,
) -> None:
    """Fit a De Soto, CEC or PVsyst model to datasheet values at 1000 W/m² and 25 °C.

    Give one datasheet as options, or a table of many. An option supplies a column that a table lacks.
    """
    from pvlab.cli._targets import check_targets, say_written
    from pvlab.cli._terminal import show
    from pvlab.io import save
    from pvlab.models.datasheet import fit_datasheet, to_model
    from pvlab.models.tables import read_datasheets

    given, spelling = given_values(values), flags_of(datasheet)
    check_targets([table] if table else [], {"-o": (output, (".csv", ".nc", ".pan"))})
    if table is not None:
        headings = dict(pair.partition("=")[::2] for pair in columns or ())
        listed = read_datasheets(table, columns=headings, sheet=sheet, encoding=encoding, decimal=decimal)
        if twice := [name for name in given if name in listed]:
            raise ValueError(f"{table} has a column for {', '.join(twice)}; leave out that option")
        given |= dict(listed)
        show([message(str(table), x) for x in from_attributes(listed.attrs, "inferred", "\n")], spelling)
    if missing := [name for name in _REQUIRED if name not in given]:
        flags = ", ".join(spelling(name, None) for name in missing)
        lack = f"{table} has no column for {', '.join(missing)}: give {flags}"
        raise ValueError(lack if table else f"give {flags}, or a table of datasheets")

    sheets = fit_datasheet(**given, model=model)
    count, is_pan = sheets["ok"].size, output is not None and output.suffix.lower() == ".pan"
    if not sheets["ok"].any():
        wording = "{first}" if count == 1 else "none of the {count} datasheets fits; the first: {first}"
        raise ValueError(Finding("no_fit", wording, count=count, first=findings_of(sheets, "reason")[0]))
    if is_pan and count > 1:
        raise ValueError(f"a PAN file holds one module, and the table has {count}")
    with gathered_warnings() as of_saving:  # They say what a PAN file could not hold.
        if output and is_pan:
            to_model(sheets).save(output)
        elif output:
            save(sheets, output)
    show(_many(sheets, _SHOWN_ROWS if output else count) if table else _one(sheets), spelling)
    if model != "pvsyst":
        print("In low light this model can overstate power by 10 % or more: see --model pvsyst.")
    elif "low_light_efficiency" not in given:
        print("Without --low-light-efficiency, power at 200 W/m² is uncertain by several per cent.")
    show([message("warning", finding) for finding in of_saving], spelling)
    say_written(output)


def _parameters(sheets: Any) -> list[str]:
    fitted_gap = ["EgRef"] if sheets.attrs["model"] == "pvsyst" else []
    return [*PARAMETERS, "n", *(name for name in _FURTHER if name in sheets), *fitted_gap]


def _one(sheets: Any) -> Iterator[Block]:
    """Yield a line for each value of one fit, and its warnings."""
    from pvlab.report.reading import units

    for name in (*_parameters(sheets), *KEY_POINTS, "alpha_sc", *_FIGURES):
        if sheets[name].notnull():
            yield Text(f"{name:<20}{sheets[name].item():>12.6g} {units(sheets, name)}")
    yield from (message("warning", finding) for finding in findings_of(sheets)[0])


def _many(sheets: Any, most: int) -> Iterator[Block]:
    """Yield a table of the `most` first fits, as many reasons and warnings, and the counts."""
    from pvlab.report.reading import number, texts, units

    names, ok = [*_parameters(sheets), *_FIGURES], sheets["ok"].values
    columns = [[number(x, 5) for x in sheets[name].values[:most]] for name in names]
    rows = list(zip(map(str, range(1, most + 1)), *columns, texts(sheets, "label"), strict=False))
    header = ["row", *(f"{name}\n{units(sheets, name)}" for name in names)]
    yield Table([*header, "label" if "label" in sheets else ""], rows, text_columns=[len(names) + 1])
    notes = [
        message(f"row {row} {verb}", finding)
        for name, verb in (("reason", "failed"), ("warning", "warning"))
        for row, findings in enumerate(findings_of(sheets, name), 1)
        for finding in findings
    ]
    yield from notes if most >= len(ok) else [*notes[:most], Text("... the rest is in the file")]
    warned = int((sheets["warning"] != "").sum())
    yield Text(f"{ok.sum():,} of {len(ok):,} fitted, {warned:,} with a warning; {(~ok).sum():,} failed")
