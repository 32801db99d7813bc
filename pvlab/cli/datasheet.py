"""``pvlab datasheet``: De Soto parameters from one datasheet or a table of them."""

from pathlib import Path
from typing import Annotated, Any

import typer

_REQUIRED = ("v_mp", "i_mp", "v_oc", "i_sc", "alpha_sc", "beta_voc")
_SHOWN_ROWS = 20


def _value(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, metavar="VALUE", show_default=False)


def datasheet(
    table: Annotated[
        Path | None,
        typer.Argument(help="A table with one datasheet a row, and columns named as the options below."),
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
    cells_in_series: Annotated[
        str | None, _value("Cells in series, for the ideality factor.", "--cells-in-series", "--cells")
    ] = None,
    band_gap: Annotated[str | None, _value("EgRef in eV; 1.121 by default.", "--band-gap")] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's encoding, if not detected.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The table's decimal mark, if not detected.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the fits to a .csv or .nc file.")
    ] = None,
) -> None:
    """Fit the De Soto model to datasheet values at 1000 W/m² and 25 °C.

    Give one datasheet as options, or a table of many. An option supplies a column that a table lacks.
    """
    from pvlab.io.storage.store import check_target, save, stored_kind
    from pvlab.models.datasheet import fit_datasheet
    from pvlab.models.tables import read_datasheets

    options = dict(zip(_REQUIRED, (v_mp, i_mp, v_oc, i_sc, alpha_sc, beta_voc), strict=True))
    options |= {"cells_in_series": cells_in_series, "EgRef": band_gap}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if output is not None:
        stored_kind(output)
        check_target(output)
    if table is not None:
        if output is not None and output.exists() and output.samefile(table):
            raise ValueError(f"{output} is the table being read; choose another output")
        listed = read_datasheets(table, encoding=encoding, decimal=decimal)
        if twice := [name for name in given if name in listed]:
            raise ValueError(f"{table} has a column for {', '.join(twice)}; leave out that option")
        given |= dict(listed)
        if inferred := listed.attrs.get("inferred"):
            typer.echo(f"{table}: {inferred}")
    if missing := [name for name in _REQUIRED if name not in given]:
        flags = ", ".join("--" + name.replace("_", "-") for name in missing)
        lack = "" if table is None else f"{table} has no column for {', '.join(missing)}: "
        raise ValueError(f"{lack}give {flags}" + (", or a table of datasheets" if table is None else ""))

    sheets = fit_datasheet(**given)
    if not sheets["ok"].any():
        first = (
            "" if sheets["ok"].size == 1 else f"none of the {sheets['ok'].size} datasheets fits; the first: "
        )
        raise ValueError(f"{first}{sheets['reason'].values[0]}")
    if output is not None:
        save(sheets, output)
    typer.echo(_one(sheets) if table is None else _many(sheets, everything=output is None))
    if output is not None:
        typer.echo(f"Wrote {output}")


def _one(sheets: Any) -> str:
    from pvlab.quantities import KEY_POINTS, PARAMETERS

    lines = []
    for name in (*PARAMETERS, "n", *KEY_POINTS, "alpha_sc", "beta_voc"):
        value, units = sheets[name].item(), sheets[name].attrs["units"]
        if value == value:
            lines.append(f"{name:<20}{value:>12.6g} {'' if units == '1' else units}".rstrip())
    if warning := sheets["warning"].item():
        lines.append(f"warning: {warning}")
    return "\n".join(lines)


def _many(sheets: Any, everything: bool) -> str:
    """The fits, then the reasons and warnings; only the first of each if the rest are in a file."""
    from pvlab.quantities import PARAMETERS

    rows = sheets.to_dataframe()
    rows.index = rows.index + 1
    names = [name for name in ("label", *PARAMETERS, "n", "beta_voc") if name in rows]
    limit = len(rows) if everything else _SHOWN_ROWS
    shown = rows[names].head(limit).rename_axis(index=None, columns="row")
    units = {name: sheets[name].attrs["units"] for name in names}
    shown = shown.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit != "1"})
    lines = [shown.to_string(float_format="{:.5g}".format, na_rep="-")]
    notes = [
        f"row {row} {verb}: {text}"
        for column, verb in (("reason", "failed"), ("warning", "warning"))
        for row, text in rows[column].items()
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
