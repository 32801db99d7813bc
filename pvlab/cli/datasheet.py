"""``pvlab datasheet``: a module model from one datasheet or a table of them."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

_REQUIRED = ("v_mp", "i_mp", "v_oc", "i_sc")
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
    low_light: Annotated[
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
    band_gap: Annotated[str | None, _value("EgRef in eV; 1.121 by default.", "--band-gap")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADING", help="The table's heading for a value: v_oc=U0. May be repeated."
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
    from pvlab.io.storage.store import check_target, stored_kind
    from pvlab.models.datasheet import fit_datasheet
    from pvlab.models.tables import read_datasheets

    options = dict(zip(_REQUIRED, (v_mp, i_mp, v_oc, i_sc), strict=True))
    options |= {"alpha_sc": alpha_sc, "beta_voc": beta_voc, "gamma_pmp": gamma_pmp}
    options |= {"low_light_efficiency": low_light, "cells_in_series": cells_in_series, "EgRef": band_gap}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if output is not None:
        if not _is_pan(output):
            stored_kind(output)
        check_target(output)
    if table is not None:
        if output is not None and output.exists() and output.samefile(table):
            raise ValueError(f"{output} is the table being read; choose another output")
        headings = dict(pair.partition("=")[::2] for pair in column or ())
        listed = read_datasheets(table, columns=headings, sheet=sheet, encoding=encoding, decimal=decimal)
        if twice := [name for name in given if name in listed]:
            raise ValueError(f"{table} has a column for {', '.join(twice)}; leave out that option")
        given |= dict(listed)
        for inferred in listed.attrs.get("inferred", "").splitlines():
            typer.echo(f"{table}: {inferred}")
    if missing := [name for name in _REQUIRED if name not in given]:
        flags = ", ".join("--" + name.replace("_", "-") for name in missing)
        lack = "" if table is None else f"{table} has no column for {', '.join(missing)}: "
        raise ValueError(f"{lack}give {flags}" + (", or a table of datasheets" if table is None else ""))

    sheets = fit_datasheet(**given, model=model)
    if not sheets["ok"].any():
        first = (
            "" if sheets["ok"].size == 1 else f"none of the {sheets['ok'].size} datasheets fits; the first: "
        )
        raise ValueError(f"{first}{sheets['reason'].values[0]}")
    notes = [] if output is None else _write(sheets, output)
    typer.echo(_one(sheets) if table is None else _many(sheets, everything=output is None))
    if model != "pvsyst":
        typer.echo("In low light this model can overstate power by 10 % or more: see --model pvsyst.")
    elif "low_light_efficiency" not in given:
        typer.echo("Without --low-light-efficiency, power at 200 W/m² is uncertain by several per cent.")
    for note in notes:
        typer.echo(note)


def _is_pan(path: Path) -> bool:
    return path.suffix.lower() == ".pan"


def _write(sheets: Any, output: Path) -> list[str]:
    """Write the fits, and return what is to be said of that."""
    from pvlab.io import save
    from pvlab.models.datasheet import to_model

    if not _is_pan(output):
        save(sheets, output)
        return [f"Wrote {output}"]
    if (count := sheets["ok"].size) > 1:
        raise ValueError(f"a PAN file holds one module, and the table has {count}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        to_model(sheets).save(output)
    return [f"Wrote {output}", *(f"warning: {item.message}" for item in caught)]


def _parameters(sheets: Any) -> list[str]:
    from pvlab.quantities import PARAMETERS

    fitted_gap = ["EgRef"] * (sheets.attrs["model"] == "pvsyst")
    return [*PARAMETERS, "n", *(name for name in _FURTHER if name in sheets), *fitted_gap]


def _one(sheets: Any) -> str:
    from pvlab.quantities import KEY_POINTS

    lines = []
    for name in (*_parameters(sheets), *KEY_POINTS, "alpha_sc", *_FIGURES):
        value, units = sheets[name].item(), sheets[name].attrs["units"]
        if value == value:
            lines.append(f"{name:<20}{value:>12.6g} {'' if units == '1' else units}".rstrip())
    lines += [f"warning: {text}" for text in sheets["warning"].item().split("; ") if text]
    return "\n".join(lines)


def _many(sheets: Any, everything: bool) -> str:
    """The fits, then the reasons and warnings; only the first of each if the rest are in a file."""
    rows = sheets.to_dataframe()
    rows.index = rows.index + 1
    names = [name for name in ("label", *_parameters(sheets), *_FIGURES) if name in rows]
    limit = len(rows) if everything else _SHOWN_ROWS
    shown = rows[names].head(limit).rename_axis(index=None, columns="row")
    units = {name: sheets[name].attrs["units"] for name in names}
    shown = shown.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit != "1"})
    lines = [shown.to_string(float_format="{:.5g}".format, na_rep="-")]
    notes = [
        f"row {row} {verb}: {text}"
        for column, verb in (("reason", "failed"), ("warning", "warning"))
        for row, texts in rows[column].items()
        for text in texts.split("; ")
        if text
    ]
    lines += notes if everything else notes[:limit]
    if not everything and max(len(rows), len(notes)) > limit:
        lines.append("... the rest is in the file")
    warned, failed = (rows["warning"] != "").sum(), (~rows["ok"]).sum()
    lines.append(
        f"{len(rows) - failed:,} of {len(rows):,} fitted, {warned:,} with a warning; {failed:,} failed"
    )
    return "\n".join(lines)
