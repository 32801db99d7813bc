"""The summary of one curve's fit: what was measured, what is wrong with it, and the model."""

import numpy as np
import xarray as xr

from pvlab.quantities import KEY_POINTS
from pvlab.report import display
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Picture, Text, Value, Values, message
from pvlab.report.messages import by_kind, faults

_SMALLEST_P_VALUE = 0.001  # Below this the exact figure says nothing more.


def _values(fit: xr.Dataset, names: list[str], measured: bool) -> Values:
    """Return quantities of a fit that is already in the units to be shown."""
    values = []
    for name in names:
        ((text, error),) = display.with_error_or_limit(fit, name)
        interval = read.interval_text(*(end.item() for end in read.interval(fit, name)))
        if display.is_fixed(fit, name).item():
            error, interval = "fixed", ""
        symbol, title = read.symbol(fit, name), read.title(fit, name)
        values.append(Value(name, symbol, title, text, error, read.units(fit, name), interval))
    return Values(values, measured)


def _about_device(fit: xr.Dataset, units: display.Units) -> str:
    """Say what the densities and the efficiency rest on, or what an efficiency would need."""
    area, irradiance = (read.column(fit, name).item() for name in ("area", "irradiance"))
    facts = []
    if area > 0:
        facts.append(f"Area {read.number(area, 5)} cm²")
    if area > 0 and units.density:
        whole = display.Units.of(fit.drop_vars("area")).convert(fit)
        for name in display.available(whole, ("measured_i_sc", "measured_p_mp")):
            facts[0] += f", {read.symbol(whole, name)} {read.number(whole[name].item())} {whole[name].units}"
    if irradiance > 0:
        facts.append(f"Irradiance {read.number(irradiance)} W/m²")
    known = {"the irradiance": irradiance > 0, "the area": units.density or area > 0}
    if lacking := [what for what, is_known in known.items() if not is_known]:
        facts.append(f"An efficiency needs {' and '.join(lacking)}")
    return " ".join(f"{fact}." for fact in facts)


def _about_fit(fit: xr.Dataset) -> str:
    """Name the model, the method and the points, and give the verdict on a second diode."""
    has_two = read.column(fit, "second_diode_supported").item() == 1
    model = fit.attrs.get("model", "single")
    diodes = "Two diodes" if has_two else "One diode"
    method = read.texts(fit, "method")[0] or fit.attrs.get("method", "an unrecorded method")
    text = f"{diodes if model in ('single', 'double') else f'The circuit {model}'}, fitted by {method}"
    if "points" in fit:
        text += f" to {fit['points'].item():,} points"
    if (count := read.column(fit, "points_left_out").item()) > 0:
        text += f", with {count:,.0f} more left out"
    if display.tried_two_diodes(fit):
        text += f". The data {'support' if has_two else 'do not support'} a second diode"
        if not np.isnan(p := read.column(fit, "second_diode_p_value").item()):
            text += f" (p < {_SMALLEST_P_VALUE})" if p < _SMALLEST_P_VALUE else f" (p = {p:.2g})"
    if read.column(fit, "stderr_widened").item() == 1:
        text += ". The residuals are correlated, so the standard errors were widened"
    return f"{text}."


def one_fit(fits: xr.Dataset, row: int, *pictures: Picture) -> list[Block]:
    """Return the summary of one row, with any pictures between what was measured and the model."""
    units, stored = display.Units.of(fits, [row]), fits.isel(curve=[row])
    fit, is_pool = units.convert(stored), bool(fits.attrs.get("pool"))
    blocks: list[Block] = []
    if known := display.available(fit, display.MEASURED):
        whose = "as the mean of the pooled sweeps" if is_pool else "from the points alone"
        # A dash shows a key point that the sweep does not reach. A missing efficiency is explained instead.
        names = [name for name in display.MEASURED if name in fit and (name in known or name != "efficiency")]
        blocks += [
            Text(f"Measured, {whose} (± standard error)", "subheading"),
            _values(fit, names, measured=True),
            Text(_about_device(stored, units), "aside"),
        ]
    if known and display.flagged(fit).item() and read.column(fit, "measurement_ok").item() == 1:
        blocks.append(Text("The measurement is sound. What follows concerns the model.", "aside"))
    blocks += [*faults(fit)[0], *pictures]
    if read.is_ok(fit).item():
        blocks += [
            Text("The model of the pool" if is_pool else "The model", "subheading"),
            Text(_about_fit(fit)),
        ]
        for names in (display.parameters(fit), [*KEY_POINTS, *display.NOISE]):
            blocks.append(_values(fit, display.available(fit, names), measured=False))
    return [*blocks, *(message(kind, x) for kind, x in by_kind(fit)[0] if kind in ("remark", "note"))]
