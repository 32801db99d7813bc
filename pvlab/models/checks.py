"""Checks of what a module fit is given. Each error names its cause."""

from numbers import Real
from typing import Any

import numpy as np

from pvlab._arguments import as_array
from pvlab.models._auxiliary import IRRADIANCE_REF, TEMPERATURE_REF
from pvlab.models._landmarks import LANDMARKS
from pvlab.quantities import ZERO_CELSIUS, Array


def check_temperature(celsius: Array) -> None:
    """Refuse temperatures that no working module has in °C."""
    if np.any(celsius > 200):
        raise ValueError(
            f"temperature reaches {np.nanmax(celsius):g}, which looks like kelvin; give it in °C"
        )
    if np.any(celsius <= -ZERO_CELSIUS):
        raise ValueError(f"temperature reaches {np.nanmin(celsius):g} °C, below absolute zero")


def check_irradiance(irradiance: Array) -> None:
    """Refuse irradiances that cannot be in W/m²."""
    if (most := np.nanmax(irradiance)) <= 2:
        raise ValueError(f"irradiance is at most {most:g}, which looks like suns or kW/m²; give it in W/m²")


def cell_count(values: Any) -> int:
    """The one number of cells in series among `values`; NaN and None stand for unknown."""
    try:
        counts = np.unique(as_array(values))
    except (TypeError, ValueError):
        raise ValueError(f"cells_in_series must be a whole number, not {values!r}") from None
    counts = counts[~np.isnan(counts)]
    if counts.size == 0:
        raise ValueError("cells_in_series is missing: a module model needs the number of cells in series")
    if counts.size > 1:
        listed = ", ".join(f"{count:g}" for count in counts[:4])
        raise ValueError(f"cells_in_series differs between rows ({listed}); fit one module at a time")
    if counts[0] < 1 or not counts[0].is_integer():
        raise ValueError(f"cells_in_series must be a whole number of at least 1, not {counts[0]:g}")
    return int(counts[0])


def check_one_module(names: Any) -> None:
    """Refuse data whose ``module`` column names several."""
    found = np.unique(np.asarray(names).astype(str))
    if found.size > 1:
        listed = ", ".join(found[:3]) + ", ..." * (found.size > 3)
        raise ValueError(f"the data hold {found.size} modules ({listed}); select one")


def check_sandia_options(model: str, method: str, options: dict[str, Any]) -> None:
    """Refuse what only the Sandia method takes for the other, and what it cannot take."""
    if method == "sandia" and model != "desoto":
        raise ValueError("the Sandia method fits the desoto model only; fit pvsyst by the joint method")
    for name, value in options.items():
        if value is None:
            continue
        if method != "sandia":
            raise ValueError(f"{name} applies to method='sandia' only")
        least = {"n": 0.1, "max_iterations": 1, "tolerance": 0}[name]
        if not isinstance(value, Real) or not least <= float(value) < np.inf:
            raise ValueError(f"{name} must be a number of at least {least}, not {value!r}")


def unusable_conditions(irradiance: Array, temperature: Array) -> np.ndarray:
    """Why each row's conditions cannot be used, or an empty string."""
    for name, values in (("irradiance", irradiance), ("temperature", temperature)):
        if not np.isfinite(values).any():
            raise ValueError(f"{name} is missing: a module model needs it for each measurement")
    check_irradiance(irradiance)
    known = np.isfinite(temperature) & (temperature > -ZERO_CELSIUS)  # Loggers write -9999 for missing.
    check_temperature(temperature[known])
    return np.select(
        [~np.isfinite(irradiance), irradiance <= 0, ~known],
        ["irradiance is missing", "irradiance is not positive", "temperature is missing"],
        "",
    ).astype(object)


def has_back_temperature(data: Any) -> bool:
    """Whether a Dataset's temperature is the back surface's, as in NREL's files, and not the cells'."""
    back = data.get("temperature_back")
    return back is not None and bool(data.get("temperature", back).equals(back))


def odd_conditions(conditions: Array) -> list[str]:
    """Warnings of conditions that are possible, but more likely in other units."""
    irradiance, temperature = conditions.max(axis=1)
    notes = [f"irradiance reaches {irradiance:g}; check that it is in W/m²"] if irradiance > 3000 else []
    if irradiance <= 150:  # One sun is 100 mW/cm².
        notes.append(f"irradiance is at most {irradiance:g}; check that it is in W/m², not mW/cm² or %")
    return notes + [f"temperature reaches {temperature:g}; check that it is in °C"] * bool(temperature > 110)


def reference_size(conditions: Array, i_sc: Array, v_oc: Array, cells: int) -> tuple[float, float]:
    """Rough Isc in A and Voc in V at reference conditions."""
    suns, warming = conditions[0] / IRRADIANCE_REF, conditions[1] - TEMPERATURE_REF
    voltage = float(np.median(v_oc / np.maximum(1 + 0.045 * np.log(suns) - 0.0035 * warming, 0.3)))
    if not 0.1 < voltage / cells < 6:
        raise ValueError(
            f"cells_in_series = {cells} gives {voltage / cells:.3g} V a cell at open circuit; "
            "check it, and that voltages are in V"
        )
    return float(np.median(i_sc / suns)), voltage


def half_cut(v_oc: float, cells: int) -> list[str]:
    """A warning if the cells, at a module's reference `v_oc` in V, seem to lie in two parallel halves."""
    if cells < 12 or v_oc / cells > 0.42:
        return []
    return [
        f"cells_in_series = {cells} gives {v_oc / cells:.2f} V a cell at open circuit, which is implausible: "
        f"check that all are in series. A half-cut module of {cells} cells has {cells // 2} in series"
    ]


def _temperature_slope(conditions: Array, values: Array) -> tuple[float, float]:
    """A rough slope of `values` in temperature, outliers trimmed, and its standard error."""
    warming = conditions[1] - TEMPERATURE_REF
    design = np.column_stack([warming, np.ones_like(warming), np.log(conditions[0] / IRRADIANCE_REF)])
    if len(values) < 6 or np.ptp(warming) < 10:
        return np.nan, np.inf
    kept = np.ones(len(values), dtype=bool)
    for _ in range(3):
        slopes = np.linalg.lstsq(design[kept], values[kept])[0]
        errors = np.abs(values - design @ slopes)
        kept = errors <= 4 * np.median(errors)
    own = warming - design[:, 1:] @ np.linalg.lstsq(design[:, 1:], warming)[0]
    if own.std() < 2:
        return np.nan, np.inf
    return slopes[0], 2 * np.median(errors) / np.linalg.norm(own)


def _doubtful_units(name: str, given: float, units: str, size: float) -> list[str]:
    """A warning of a coefficient that is unusual as it stands, and usual if read in other units."""
    low, high = (1e-4, 1e-3) if name == "alpha_sc" else (-5e-3, -1.5e-3)
    return [
        f"check the units of {name}: {given:g} {units} is an unusual {100 * given / size:.2g} %/K for this "
        f"module, and the data cannot confirm it. If it is in {other}, give {fraction * size:.3g}"
        for other, fraction in (("%/K", given / 100), ("1/K", given))
        if low <= fraction <= high and not low <= given / size <= high
    ]


def check_coefficient(name: str, given: Any, conditions: Array, values: Array, size: float) -> list[str]:
    """Refuse an ``alpha_sc`` or ``beta_voc`` in the wrong units; warn of one that the data contradict.

    `values` are the measured Isc at 1000 W/m² or Voc, and `size` is their reference value.
    """
    if given is None:
        return []
    if np.ndim(given) or isinstance(given, str) or not np.isfinite(given):
        raise ValueError(f"{name} must be one finite number, not {given!r}")
    if name == "beta_voc" and given >= 0:
        raise ValueError(f"beta_voc must be negative, in V/K, not {given:g}")
    # The range of real modules, and the difference that counts as none; all as fractions per K.
    units, low, high, slack = (
        ("A/K", -1e-3, 2e-3, 2e-4) if name == "alpha_sc" else ("V/K", -7e-3, -5e-4, 5e-4)
    )
    slope, error = _temperature_slope(conditions, values)
    allowed = slack * size + 4 * error
    if np.isfinite(slope) and abs(given - slope) <= allowed:
        return [] if error < slack * size / 2 else _doubtful_units(name, given, units, size)
    as_percent = given / 100 * size
    if not low <= given / size <= high or abs(as_percent - slope) <= min(allowed, 0.25 * abs(slope)):
        hint = (
            f"; if it is in %/K, give {as_percent:.3g}" if low <= given / 100 <= high else ", not %/K or 1/K"
        )
        raise ValueError(
            f"{name} = {given:g} {units} would be {100 * given / size:.2g} %/K for this module. "
            f"It must be in {units}{hint}"
        )
    if np.isfinite(slope):
        return [f"{name} is given as {given:g} {units}, but the data show {slope:.2g}"]
    return _doubtful_units(name, given, units, size)


def poor_fit(misses: Array, weight: Array | None = None) -> list[str]:
    """A warning if the model is far from the key points; `misses` is ln(model/measured) on (curve, 4)."""
    rms = np.sqrt(np.average(misses**2, 0, weight))
    if rms.max() <= 0.05:
        return []
    return [f"poor fit: the model misses {LANDMARKS[rms.argmax()]} by {100 * rms.max():.0f} % rms"]
