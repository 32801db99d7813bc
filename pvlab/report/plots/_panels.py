"""The panels of a curve's picture: light sweeps in the power quadrant, dark ones on a log axis."""

import numpy as np
from matplotlib.axes import Axes

from pvlab.quantities import Array, thermal_voltage
from pvlab.report.plots import _marks
from pvlab.report.plots.traces import Trace

_GRID = 400  # voltages at which a model is drawn
_MARGIN = 0.3  # How far the axes reach beyond the power quadrant, in parts of Isc and Voc,
_FORWARD = 0.5  # and below it, in parts of Isc.
_ROOM = 25.0  # °C, for a local ideality factor where no temperature is stated
# A dark current stands clear of the noise from so many times the fit's noise, or the largest reading of the
# wrong sign. Currents above a part of the largest count in any case, so that a noisy sweep shows something.
_FLOOR_OVER_NOISE, _FLOOR_OVER_WRONG_SIGN, _HIGHEST_FLOOR = 10, 5, 0.05
_NEAR_ZERO = 0.002  # Of the largest voltage. Nearer to 0 V a dark current has no useful logarithm.
_POINTS_PER_NEIGHBOUR = 120  # A denser sweep takes its slopes between more distant points, against noise.


def _in_frame(trace: Trace) -> np.ndarray:
    """Which points lie in or near the power quadrant. Without such a quadrant, all do."""
    voltage, current, (v, i) = trace.voltage, trace.current, trace.corner
    v = max(v, trace.value("v_oc"))
    if not i:
        return np.ones(len(voltage), bool)
    across = (-_MARGIN * v <= voltage) & (voltage <= (1 + _MARGIN) * v)
    # A circuit of one's own may be fitted for the sake of its reverse bias, so those points count too.
    in_reverse = trace.kept & (voltage < 0) & ("parameters" in (trace.fit or trace.curve).attrs)
    return in_reverse | (across & (-_FORWARD * i <= current) & (current <= (1 + _MARGIN) * i))


def _models(traces: list[Trace]) -> list[tuple[Trace, dict]]:
    """The traces whose model is drawn, each with the style of its line."""
    if len(traces) == 1 or traces[0].pooled:
        return [(trace, dict(lw=1, color="black", label="Model")) for trace in traces[:1] if trace.model]
    return [(trace, dict(lw=1, color=trace.colour)) for trace in traces if trace.model]


def _named(quantity: str, trace: Trace, name: str) -> str:
    return f"{quantity}{' density' * trace.units.density} ({trace.units.unit(name)})"


def linear(traces: list[Trace], main: Axes, below: Axes | None, power: bool) -> None:
    """Current or power against voltage. Residuals are scaled by the points that were fitted."""

    def shown(trace: Trace, voltage: Array, current: Array) -> Array:
        return trace.factor * current * (voltage if power else 1)

    any_light = not all(trace.dark for trace in traces)
    for trace in traces:
        v, i = trace.voltage, trace.current
        framed = _in_frame(trace) & any_light if not trace.dark else np.full(len(v), not any_light)
        _marks.dots(main, trace, shown(trace, v, i), framed, named=True)
        if below and trace.model:
            _marks.dots(below, trace, shown(trace, v, i - trace.model(v)), framed & trace.kept)
    for trace, style in _models(traces):
        # On to both axes where the sweep stops short, and finely in the power quadrant.
        v_oc = np.nan_to_num(trace.value("v_oc"))
        ends = np.append(trace.voltage, [0, v_oc])
        grid = np.union1d(np.linspace(ends.min(), ends.max(), _GRID), np.linspace(0, v_oc, _GRID))
        _marks.line(main, grid, shown(trace, grid, trace.model(grid)), (grid >= 0) & (grid <= v_oc), **style)
        if not trace.dark:
            peak = np.array([trace.value("v_mp")])
            diamond = dict(marker="D", ls="", ms=5, mfc="white", mec=style["color"])
            _marks.line(main, peak, shown(trace, peak, trace.model(peak)), [True], **diamond)
    peak, current = (np.array([traces[0].value(f"measured_{name}")]) for name in ("v_mp", "i_mp"))
    if len(traces) == 1 and np.isfinite(peak).all():
        cross = dict(marker="+", ls="", ms=11, mew=1, color="black", label="Measured maximum power")
        _marks.line(main, peak, shown(traces[0], peak, current), [True], **cross)
    main.set_ylabel(_named("Power" if power else "Current", traces[0], "p_mp" if power else "current"))
    if below:
        below.set_ylabel(f"Residual ({traces[0].units.unit('p_mp' if power else 'current')})")


def _bulk(values: Array, used: np.ndarray, percentile: float) -> np.ndarray:
    """Tell which values are to set the axis: the `used` ones, up to twice a percentile of their size.

    A division by nearly zero makes a few values huge, and these would flatten all the others.
    """
    used = used & np.isfinite(values)
    return (
        used & (np.abs(values) <= 2 * np.percentile(np.abs(values[used]), percentile)) if used.any() else used
    )


def _above_floor(trace: Trace) -> np.ndarray:
    """Which points of a dark sweep stand clear of the noise, by the fit or by readings of wrong sign."""
    forward = trace.current[trace.voltage > 0]
    wrong = np.abs(forward[forward * forward.sum() < 0]).max(initial=0)
    floor = np.fmax(_FLOOR_OVER_NOISE * trace.value("sigma_i"), _FLOOR_OVER_WRONG_SIGN * wrong)
    size = np.abs(trace.current)
    return size > min(floor, _HIGHEST_FLOOR * size.max(initial=0))


def logarithmic(traces: list[Trace], main: Axes, below: Axes | None) -> None:
    """The size of a dark sweep's current, with residuals as a part of the model's."""
    main.set_yscale("log", nonpositive="mask")
    for trace in traces:
        v, i = trace.voltage, trace.current
        off_zero = np.abs(v) > _NEAR_ZERO * np.abs(v).max()
        _marks.dots(main, trace, trace.factor * np.abs(i), off_zero & (i != 0), named=True)
        if below and trace.model:
            with np.errstate(all="ignore"):
                percent = np.where(off_zero & _above_floor(trace), 100 * (i / trace.model(v) - 1), np.nan)
            _marks.dots(below, trace, percent, _bulk(percent, trace.kept, 95))
    for trace, style in _models(traces):
        grid = np.linspace(trace.voltage.min(), trace.voltage.max(), _GRID)
        _marks.line(main, grid, trace.factor * np.abs(trace.model(grid)), np.zeros(_GRID, bool), **style)
    main.set_ylabel(_named("Dark current", traces[0], "current"))
    if below:
        below.set_ylabel("Residual (%)")


def local_slope(voltage: Array, current: Array, step: int = 1) -> Array:
    """dV/d(ln I) at each point in forward conduction, between the `step`-th neighbours; else NaN."""
    forward = np.flatnonzero((voltage > 0) & (current * np.nansum(current[voltage > 0]) > 0))
    order = forward[np.argsort(voltage[forward])]
    low, high = order[: -2 * step], order[2 * step :]
    slope = np.full(len(voltage), np.nan)
    with np.errstate(all="ignore"):
        slope[order[step:-step]] = (voltage[high] - voltage[low]) / np.log(current[high] / current[low])
    return slope


def ideality(traces: list[Trace], ax: Axes) -> None:
    """The local ideality factor of the points and of the model."""
    assumed = {}

    def volts(trace: Trace) -> float:
        cells, temperature = trace.value("cells_in_series"), trace.value("temperature")
        if np.isnan(cells):
            cells, assumed["cells"] = 1, "one cell"
        if np.isnan(temperature):
            temperature, assumed["temperature"] = _ROOM, f"{_ROOM:g} °C"
        return cells * thermal_voltage(temperature)

    for trace in traces:
        current = np.where(trace.kept & _above_floor(trace), trace.current, np.nan)
        n = local_slope(trace.voltage, current, 1 + len(current) // _POINTS_PER_NEIGHBOUR) / volts(trace)
        _marks.dots(ax, trace, n, _bulk(n, n > 0, 60), named=True)
    for trace, style in _models(traces):
        grid = np.linspace(0, trace.voltage.max(), _GRID)
        n = local_slope(grid, trace.model(grid)) / volts(trace)
        _marks.line(ax, grid, n, np.zeros(_GRID, bool), **style)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(
        "Local ideality factor" + f"\n({' and '.join(assumed.values())} where not stated)" * bool(assumed)
    )
