"""What bare numbers show: which column is swept, and which traces an I-V curve.

These tests serve where names are missing, and to check a reading. They need only tell an I-V curve from
a clock, a power or noise, so their thresholds are wide.
"""

import numpy as np

from pvlab.quantities import Array

OVERFLOW = 1e30  # Meters write 9.9e37 where they have no reading.
LEAST_POINTS = 5  # Fewer points show no shape.
LEAST_SWEEP = 8  # Points. Fewer show no turn or stray reading, and a column that changes less often no sweep.
FAINT = 0.01  # A sweep below this share of the strongest sweep's current may be noise: a night, a dead cell.
SCATTER = 0.15  # Noise, hysteresis and passing clouds keep a curve's `disorder` below this.
RELATED = 0.25  # Even a dark curve with a long reverse branch gives a higher correlation; noise does not.
FLAT = 0.04  # The `droop` of a good cell's current stays below this, and that of its voltage does not.
LEAST_LIGHT = 0.005  # Share of the largest current. A sweep far past Voc may generate as little.
_DARK = 0.05  # Share of the largest current. Stray light and a meter's offset stay below it at 0 V.
_MOSTLY = 0.75  # Share of the steps. The others may be jumps from one sweep to the next.
_STEP_JITTER = 0.25  # Share of the usual step by which a measured voltage may miss it.
_THERE_AND_BACK = 2.3  # The path of a sweep there and back, in spans, with room for noise.
_KNEE = 0.35  # Share of the current's change in the lower half of the sweep. A straight line has 0.5.
_STRAIGHT = 0.995  # Points with a higher correlation show a resistor, or two columns of one quantity.
_ROUNDED = 0.002  # Share of the largest value that rounding changes. Two pixels differ by more.
_POWER_SPREAD = 0.05  # Rounding to two digits spreads a power over V·I by up to this share.


def _known(*columns: Array) -> list[Array]:
    """Keep the rows in which every column has a reading."""
    keep = np.logical_and.reduce([np.abs(column) < OVERFLOW for column in columns])
    return [column[keep] for column in columns]


def is_stepped(x: Array) -> bool:
    """Return True if the values move in steps of about one size, as a source sets them."""
    steps = np.abs(np.diff(_known(x)[0]))
    usual = np.median(steps) if len(steps) > 1 else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < _STEP_JITTER * usual) > _MOSTLY)


def is_counter(x: Array) -> bool:
    """Return True if the values count up in ones, from 0 or 1."""
    return len(x) > 2 and x[0] in (0, 1) and bool(np.mean(np.diff(x) == 1) > _MOSTLY)


def is_ramp(x: Array) -> bool:
    """Return True if the values run one way, or there and back, over more than half their size."""
    (x,) = _known(x)
    path = np.abs(np.diff(x)).sum()
    return len(x) > 3 and np.ptp(x) > np.abs(x).max() / 2 and path < _THERE_AND_BACK * np.ptp(x)


def correlation(x: Array, y: Array) -> float:
    """Return Pearson's coefficient, or 0 if either column is constant."""
    x, y = _known(x, y)
    if len(x) < 3:
        return 0.0
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 0 else 0.0


def proportion(x: Array, y: Array, tolerance: float = _ROUNDED) -> float:
    """Return the ratio of x to y if they are one quantity in two units, and otherwise NaN."""
    x, y = _known(x, y)
    ratio = float(x @ y / (y @ y))
    return ratio if np.abs(x - ratio * y).max(initial=0) < tolerance * np.abs(x).max(initial=0) else np.nan


def has_knee(voltage: Array, current: Array) -> bool:
    """Return True if the current is flat over the lower half of the sweep, and then moves one way."""
    v, i = _known(voltage, current)
    if abs(correlation(v, i)) < RELATED:
        return False
    order = np.argsort(v)
    low, middle, high = np.interp(np.linspace(v.min(), v.max(), 3), v[order], i[order])
    return bool(abs(middle - low) < _KNEE * abs(high - low) and abs(high - low) > np.ptp(i) / 2)


def is_lit(voltage: Array, current: Array) -> bool:
    """Return True if the numbers trace a light curve. A power or a load's resistance starts from zero."""
    v, i = _known(voltage, current)
    return has_knee(v, i) and bool(abs(at_zero(v, i)) > np.median(np.abs(i)) / 2)


def is_named_dark(name: str, voltage: Array, current: Array) -> bool:
    """Return True if a sweep is called dark, and its points agree. "After dark storage" may be lit."""
    if "dark" not in name.lower():
        return False
    v, i = _known(voltage, current)
    return not (is_lit(v, i) and abs(at_zero(v, i)) > _DARK * np.abs(i).max())


def droop(x: Array, y: Array) -> float:
    """Return the share of y lost halfway to the end of x, in the quadrant that generates power.

    It is small for current against voltage, larger the other way round, and NaN without such a quadrant.
    """
    x, y = _known(x, y)
    for sign_x, sign_y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        inside = (sign_x * x >= 0) & (sign_y * y >= 0)
        a, b = sign_x * x[inside], sign_y * y[inside]
        if len(a) >= LEAST_POINTS and correlation(a, b) < -RELATED:
            order = np.argsort(a)
            return float(1 - np.interp(a.max() / 2, a[order], b[order]) / b.max())
    return np.nan


def is_plainly_current(current: Array, voltage: Array) -> bool:
    """Return True if the first column is flat against the second, and far flatter than the other way."""
    own = droop(voltage, current)
    return own < FLAT and droop(current, voltage) > 2 * abs(own)


def at_zero(v: Array, i: Array) -> float:
    """Return the current at the voltage nearest to zero."""
    return float(i[np.argmin(np.abs(v))]) if len(v) else np.nan


def without_strays(x: Array) -> Array:
    """Return a running median of three, which hides single stray readings. It lacks the two ends."""
    return np.maximum(np.minimum(x[:-2], x[1:-1]), np.minimum(np.maximum(x[:-2], x[1:-1]), x[2:]))


def disorder(voltage: Array, current: Array) -> float:
    """Return how far nine tenths of the points lie from a curve that only falls or only rises.

    The distance is a share of the largest current.
    """
    v, i = _known(voltage, current)
    if len(v) < 3 or not i.any():
        return 0.0
    i = i[np.argsort(v, kind="stable")]
    i = without_strays(i) if len(i) > LEAST_SWEEP else i
    worst = 9 * len(i) // 10
    against = [np.partition(x - np.minimum.accumulate(x), worst)[worst] for x in (i, -i)]
    return float(min(against) / (np.abs(i).max() or 1))


def shape_of(voltage: Array, current: Array) -> str:
    """Say what the points look like, with either sign of the current.

    "light" is one curve that generates power, and "dark" a diode's curve that does not. "line" is one
    curve that is nearly straight or too short to tell, and "scatter" is no single curve.
    """
    stride = len(voltage) // 2000 + 1  # More points show no more.
    v, i = _known(voltage[::stride], current[::stride])
    if disorder(v, i) > SCATTER:
        return "scatter"
    if len(v) < LEAST_POINTS or abs(correlation(v, i)) > _STRAIGHT:
        return "line"
    low, high, largest = v.argmin(), v.argmax(), np.abs(i).max()
    generates = at_zero(v, i) * np.sign(i[low] - i[high]) > LEAST_LIGHT * largest
    falls = abs(i[low] - i[high]) > SCATTER * largest
    if generates and falls and v[low] < v[high] / 2:
        return "light"
    return "dark" if has_knee(v, i) else "line"


def power_ratio(power: Array, voltage: Array, current: Array) -> float:
    """Return `power` over voltage times current, whatever their signs, or NaN if that ratio varies."""
    p, v, i = (np.abs(x) for x in _known(power, voltage, current))
    clear = v * i > (v * i).max(initial=0) / 10  # Rounding swamps the small powers.
    if (count := np.count_nonzero(clear)) < 4:
        return np.nan
    ratios = np.sort([p[clear] / (v * i)[clear], p[clear] / i[clear]])
    low, middle, high = ratios[:, [count // 8, count // 2, -1 - count // 8]].T
    # Another dark current is nearly a power too, as it flows over few voltages, but it is nearer a current.
    spread, spread_as_current = (high - low) / middle
    return float(middle[0]) if spread < min(_POWER_SPREAD, spread_as_current / 3) else np.nan
