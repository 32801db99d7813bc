"""``pvlab datasheet``: a module model from one datasheet or a table of them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from pvlab.cli._options import flags_of, gathered_warnings
from pvlab.findings import Finding, findings_of, from_attributes
from pvlab.quantities import KEY_POINTS, PARAMETERS
from pvlab.report.blocks import Block, Table, Text, message

_REQUIRED = ("v_mp", "i_mp", "v_oc", "i_sc")
_OPTIONAL = ("alpha_sc", "beta_voc", "gamma_pmp", "low_light_efficiency", "cells_in_series", "EgRef")
_FURTHER = ("Adjust", "mu_gamma", "R_sh_0")  # Parameters of some models
_FIGURES = ("beta_voc", "gamma_pmp", "low_light_efficiency")
_SHOWN_ROWS = 20


def _value(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, metavar="VALUE", show_default=False)


def datasheet(
    table: Annotated[
        Path | None,
        typer.Argument(help="A table with a module in each row or each column, or a PAN file."),
    ] = None,
    v_mp: Annotated[str | None, _value("Voltage at maximum power, in V.", "--v-mp", "--vmp")] = None,
    i_mp: Annotated[str | None, _value("Current at maximum power, in A.", "--i-mp", "--imp")] = None,
    v_oc: Annotated[str | None, _value("Open-circuit voltage, in V.", "--v-oc", "--voc")] = None,
    i_sc: Annotated[str | None, _value("Short-circuit current, in A.", "--i-sc", "--isc")] = None,
    alpha_sc: Annotated[
        str | None, _value("Coefficient of Isc in A/K, or with a unit: 0.05%/K.", "--alpha-sc", "--alpha")
    ] = None,
    beta_voc: Annotated[
        str | None, _value("Coefficient of Voc in V/K, or with a unit: -80mV/K.", "--beta-voc", "--beta")
    ] = None,
    gamma_pmp: Annotated[str | None, _value("Coefficient of Pmp in %/K.", "--gamma-pmp", "--gamma")] = None,
    low_light_efficiency: Annotated[
        str | None,
        _value(
            "Efficiency at 200 W/m² over that at 1000 W/m²: 0.97.", "--low-light-efficiency", "--low-light"
        ),
    ] = None,
    model: Annotated[
        str,
        typer.Option(help="desoto; cec, which meets gamma; or pvsyst, which is best for predicting power."),
    ] = "desoto",
    cells_in_series: Annotated[
        str | None, _value("Cells in series, for the ideality factor.", "--cells-in-series", "--cells")
    ] = None,
    EgRef: Annotated[str | None, _value("EgRef in eV; 1.121 by default.", "--band-gap")] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="NAME=HEADING",
            help="The table's heading for a value: v_oc=U0. May be repeated.",
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet, if not the first table.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's encoding, if not detected.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The table's decimal mark, if not detected.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the fits to a .csv or .nc file, or one to a .PAN."),
    ] = None,
) -> None:
    """Fit a De Soto, CEC or PVsyst model to datasheet values at 1000 W/m² and 25 °C.

    Give one datasheet as options, or a table of many. An option supplies a column that a table lacks.
    """
    options = dict(locals())
    from pvlab.cli._targets import check_targets, say_written
    from pvlab.cli._terminal import show
    from pvlab.io import save
    from pvlab.models.datasheet import fit_datasheet, to_model
    from pvlab.models.tables import read_datasheets

    given = {name: options[name] for name in (*_REQUIRED, *_OPTIONAL) if options[name] is not None}
    spelling = flags_of(datasheet)
    check_targets([table] if table else [], {"-o": (output, (".csv", ".nc", ".pan"))})
    if table is not None:
        headings = dict(pair.partition("=")[::2] for pair in columns or ())
        listed = read_datasheets(table, columns=headings, sheet=sheet, encoding=encoding, decimal=decimal)
        if twice := [name for name in given if name in listed]:
            raise ValueError(f"{table} has a column for {', '.join(twice)}; leave out that option")
        given |= dict(listed)
        show(
            [message(str(table), line) for line in from_attributes(listed.attrs, "inferred", "\n")], spelling
        )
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
    header = [
        "row",
        *(f"{name}\n{units(sheets, name)}" for name in names),
        "label" if "label" in sheets else "",
    ]
    yield Table(header, rows, text_columns=[len(names) + 1])
    notes = [
        message(f"row {row} {verb}", finding)
        for name, verb in (("reason", "failed"), ("warning", "warning"))
        for row, findings in enumerate(findings_of(sheets, name), 1)
        for finding in findings
    ]
    yield from notes if most >= len(ok) else [*notes[:most], Text("... the rest is in the file")]
    warned = int((sheets["warning"] != "").sum())
    yield Text(f"{ok.sum():,} of {len(ok):,} fitted, {warned:,} with a warning; {(~ok).sum():,} failed")
