"""What bare numbers show: which column is swept, and which traces an I-V curve."""

import numpy as np

from pvlab.quantities import Array

OVERFLOW = 1e30  # Meters write 9.9e37 where they have no reading.
FAINT = 0.01  # of the strongest sweep's current
SCATTER = 0.15  # `disorder` that noise, hysteresis and passing clouds stay below


def _known(*columns: Array) -> list[Array]:
    keep = np.logical_and.reduce([np.abs(column) < OVERFLOW for column in columns])
    return [column[keep] for column in columns]


def is_stepped(x: Array) -> bool:
    """Whether the values move in steps of about one size, as a source sets them."""
    steps = np.abs(np.diff(_known(x)[0]))
    if len(steps) < 2:
        return False
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.25 * usual) > 0.75)


def is_counter(x: Array) -> bool:
    """Whether the values count up in ones."""
    return len(x) > 2 and x[0] in (0, 1) and bool(np.mean(np.diff(x) == 1) > 0.8)


def is_ramp(x: Array) -> bool:
    """Whether the values run one way, or there and back, over a good part of their size."""
    (x,) = _known(x)
    return len(x) > 3 and np.ptp(x) > 0.5 * np.abs(x).max() and np.abs(np.diff(x)).sum() < 2.3 * np.ptp(x)


def correlation(x: Array, y: Array) -> float:
    """Pearson's coefficient; 0 if either is constant."""
    x, y = _known(x, y)
    if len(x) < 3:
        return 0.0
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 0 else 0.0


def has_knee(voltage: Array, current: Array) -> bool:
    """Whether the current is flat over one half of the sweep and moves one way over the other."""
    v, i = _known(voltage, current)
    if abs(correlation(v, i)) < 0.3:
        return False
    order = np.argsort(v)
    low, middle, high = np.interp(np.linspace(v.min(), v.max(), 3), v[order], i[order])
    return bool(abs(middle - low) < 0.35 * abs(high - low) and abs(high - low) > 0.5 * np.ptp(i))


def is_lit(voltage: Array, current: Array) -> bool:
    """Whether the numbers trace a light curve. A power or a load's resistance starts from zero."""
    v, i = _known(voltage, current)
    return has_knee(v, i) and bool(abs(at_zero(v, i)) > 0.5 * np.median(np.abs(i)))


def droop(x: Array, y: Array) -> float:
    """The share of y lost halfway to the end of x, in the quadrant that generates power; NaN without one.

    It is small for current against voltage, and larger the other way round.
    """
    x, y = _known(x, y)
    for sign_x, sign_y in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        inside = (sign_x * x >= 0) & (sign_y * y >= 0)
        a, b = sign_x * x[inside], sign_y * y[inside]
        if len(a) > 4 and correlation(a, b) < -0.3:
            order = np.argsort(a)
            return float(1 - np.interp(a.max() / 2, a[order], b[order]) / b.max())
    return np.nan


def at_zero(v: Array, i: Array) -> float:
    """The current at the voltage nearest to zero."""
    return float(i[np.argmin(np.abs(v))]) if len(v) else np.nan


def without_strays(x: Array) -> Array:
    """A running median of three, which hides single stray readings. It lacks the two ends."""
    return np.maximum(np.minimum(x[:-2], x[1:-1]), np.minimum(np.maximum(x[:-2], x[1:-1]), x[2:]))


def disorder(voltage: Array, current: Array) -> float:
    """How far the points lie from any one curve that only falls or only rises, beside the largest current."""
    v, i = _known(voltage, current)
    if len(v) < 3 or not i.any():
        return 0.0
    i = i[np.argsort(v, kind="stable")]
    i = without_strays(i) if len(i) > 8 else i
    worst = int(0.9 * len(i))
    against = [np.partition(x - np.minimum.accumulate(x), worst)[worst] for x in (i, -i)]
    return float(min(against) / (np.abs(i).max() or 1))


def likeness(voltage: Array, current: Array) -> str:
    """What the points look like, with either sign of the current.

    "light": one curve that generates power; "dark": a diode's curve that does not; "line": one curve, but
    nearly straight or too short to tell; "scatter": no single curve.
    """
    v, i = _known(voltage[:: len(voltage) // 2000 + 1], current[:: len(voltage) // 2000 + 1])
    if disorder(v, i) > SCATTER:
        return "scatter"
    if len(v) < 5 or abs(correlation(v, i)) > 0.995:
        return "line"
    low, high, largest = v.argmin(), v.argmax(), np.abs(i).max()
    short = at_zero(v, i) * np.sign(i[low] - i[high])
    if short > 0.005 * largest and abs(i[low] - i[high]) > 0.2 * largest and v[low] < 0.5 * v[high]:
        return "light"
    return "dark" if has_knee(v, i) else "line"


def power_ratio(power: Array, voltage: Array, current: Array) -> float:
    """`power` over voltage times current, whatever their signs; NaN unless that is one number throughout."""
    p, v, i = (np.abs(x) for x in _known(power, voltage, current))
    clear = v * i > 0.1 * (v * i).max(initial=0)
    if (count := np.count_nonzero(clear)) < 4:
        return np.nan
    ratios = np.sort([p[clear] / (v * i)[clear], p[clear] / i[clear]])
    low, middle, high = ratios[:, [count // 8, count // 2, -1 - count // 8]].T
    # Another dark current is nearly a power too, as it flows over few voltages, but it is nearer a current.
    spread, as_current = (high - low) / middle
    return float(middle[0]) if spread < min(0.05, as_current / 3) else np.nan
