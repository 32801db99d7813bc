"""A module model: predictions, the hand-over to pvlib, and files."""

import warnings
from collections import Counter
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab._arguments import as_array, check_count, check_switches
from pvlab.findings import as_attributes, from_attributes
from pvlab.models import _recombination, _sweeps
from pvlab.models._auxiliary import DOCUMENTS, RECOMBINATION, TITLES, UNITS, five_parameters, on_curve
from pvlab.models._draws import drawn_parameters
from pvlab.models._landmarks import log_slopes, nudged
from pvlab.models._messages import finding, with_codes
from pvlab.models.checks import check_temperature
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array

_PER_AREA = {"A": "A/cm²", "A/K": "A/(cm²·K)", "Ω": "Ω·cm²"}
_REASONS_SHOWN = 8  # The commonest are printed, and `details` has them all.


@dataclass(frozen=True, eq=False, repr=False)
class ModuleModel:
    """A De Soto, CEC or PVsyst model of one module, referred to 1000 W/m² and 25 °C.

    `pvlab.fit_module`, `pvlab.fit_matrix`, `pvlab.load_model` and `pvlab.models.datasheet.to_model` make one.

    Attributes
    ----------
    model : str
        "desoto", "cec" or "pvsyst".
    method : str
        Where it is from: measurements by the "joint" or "sandia" method, a "datasheet", or a "pan" file.
    cells_in_series : int or None
        The count of cells, or None if a datasheet does not give it.
    parameters : dict of float
        The values, under pvlib's names and in its units.
    stderr : dict of float
        The standard errors of the fitted parameters, and inf for one that the data do not determine. Given
        and conventional values have none, and only the joint method gives any.
    warnings : tuple of Finding
        What the fit warned of, or assumed. Each is a string that also has a ``code`` and ``values``.
    details : xarray.Dataset
        One row for each measurement: its conditions, its key points, ``used`` and, where not, the ``reason``.
        The joint fit adds ``weight``, and the Sandia method its intermediate results. A datasheet or a
        PAN file gives one row, its rating, and the attribute ``label``.
    covariance : pandas.DataFrame or None
        The covariance of the fitted parameters, with their names on both axes, if it is known.
    rated_power : float or None
        The power in W that a datasheet or a PAN file states. A model from measurements has None.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.models.datasheet import to_model
    >>> sheet = pvlab.fit_datasheet(31.0, 8.7, 38.3, 9.2, 0.004, -0.12, 60, gamma_pmp=-0.4, model="pvsyst")
    >>> model = to_model(sheet)
    >>> print(f"{model.predict(800, 45)['p_mp']:.0f} W")
    200 W
    >>> print(f"{model.current(25.0, 800, 45):.1f} A")
    7.3 A
    >>> model.save("module.nc")
    >>> pvlab.load_model("module.nc").parameters == model.parameters
    True
    """

    model: str
    method: str
    cells_in_series: int | None
    parameters: dict[str, float]
    stderr: dict[str, float]
    warnings: tuple[str, ...]
    details: xr.Dataset
    covariance: pd.DataFrame | None = None
    rated_power: float | None = None

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the data leave open. Their values lean on those of typical modules."""
        return tuple(name for name, error in self.stderr.items() if np.isinf(error))

    @property
    def recombination(self) -> dict[str, float]:
        """``d2mutau`` and ``NsVbi`` of a thin-film PAN file, for pvlib's ``bishop88``; otherwise empty."""
        return {name: self.parameters[name] for name in RECOMBINATION if name in self.parameters}

    def parameters_at(self, irradiance: Any, temperature: Any) -> dict[str, Any]:
        """Return the five single-diode parameters at some conditions.

        The arguments broadcast, pandas and xarray objects keep their labels, and NaN gives NaN. If the model
        has a `recombination` term, the five parameters alone do not give its curve.

        Parameters
        ----------
        irradiance : float or array_like
            The effective irradiance in W/m².
        temperature : float or array_like
            The cell temperature in °C.

        Returns
        -------
        dict
            The arguments of `pvlab.current`, by name.
        """
        irradiance, temperature = _as_floats(irradiance), _as_floats(temperature)
        check_temperature(np.asarray(temperature))
        if np.any(irradiance < 0):
            raise ValueError(f"irradiance must be zero or positive, not {np.nanmin(irradiance):g} W/m²")
        zero = 0 * (irradiance + temperature)
        with np.errstate(divide="ignore"):
            iph, i0, rs, g, a = self._five(self.parameters, irradiance, temperature)
            if np.any(a <= 0):
                beyond = np.asarray(0 * a + temperature)[np.asarray(a) <= 0]
                raise ValueError(finding("no_diode_factor", at=beyond.flat[0]))
            return {name: zero + x for name, x in zip(PARAMETERS, (iph, i0, rs, 1 / g, a), strict=True)}

    def predict(self, irradiance: Any, temperature: Any, *, stderr: bool = False) -> dict[str, Any]:
        """Return the key points at some conditions, which broadcast as for `parameters_at`.

        Parameters
        ----------
        irradiance : float or array_like
            The effective irradiance in W/m².
        temperature : float or array_like
            The cell temperature in °C.
        stderr : bool
            Add ``p_mp_stderr`` and so on: what the `covariance` of the parameters leaves uncertain. They are
            NaN for a model without one, whose error is unknown and not zero.

        Returns
        -------
        dict
            ``i_sc`` and ``i_mp`` in A, ``v_oc`` and ``v_mp`` in V, and ``p_mp`` in W.
        """
        check_switches(stderr=stderr)
        five = self.parameters_at(irradiance, temperature)
        points = _recombination.key_points(**five, **self.recombination)
        if stderr:
            zero = 0 * points["p_mp"]
            errors = self._relative_errors(*(np.ravel(zero + x) for x in (irradiance, temperature)))
            for name, error in zip(KEY_POINTS, errors, strict=True):
                points[f"{name}_stderr"] = points[name] * error.reshape(np.shape(zero))
        return points

    def current(self, voltage: Any, irradiance: Any, temperature: Any) -> Any:
        """Return the current at a voltage. The arguments broadcast as for `parameters_at`.

        Parameters
        ----------
        voltage : float or array_like
            The module's voltage in V.
        irradiance : float or array_like
            The effective irradiance in W/m².
        temperature : float or array_like
            The cell temperature in °C.

        Returns
        -------
        float or array_like
            The current in A.
        """
        five = self.parameters_at(irradiance, temperature)
        return _recombination.current(voltage, **five, **self.recombination)

    def voltage(self, current: Any, irradiance: Any, temperature: Any) -> Any:
        """Return the voltage at a current. The arguments broadcast as for `parameters_at`.

        Parameters
        ----------
        current : float or array_like
            The module's current in A.
        irradiance : float or array_like
            The effective irradiance in W/m².
        temperature : float or array_like
            The cell temperature in °C.

        Returns
        -------
        float or array_like
            The voltage in V.
        """
        five = self.parameters_at(irradiance, temperature)
        return _recombination.voltage(current, **five, **self.recombination)

    def conditions(
        self, curves: xr.Dataset, *, modules_in_series: Any = None, strings_in_parallel: Any = None
    ) -> xr.Dataset:
        """Return the conditions at which the model has each curve's Isc and Voc.

        These conditions absorb any loss of current or of voltage that the module has.

        Parameters
        ----------
        curves : xarray.Dataset
            A curve set of this module, or of strings of it.
        modules_in_series : int or array_like, optional
            The modules in each curve's string. By default the count follows from ``cells_in_series``, or else
            from Voc, with a warning.
        strings_in_parallel : int or array_like, optional
            The strings that each curve measures. By default the count follows from Isc, with a warning.

        Returns
        -------
        xarray.Dataset
            ``irradiance`` in W/m² and cell ``temperature`` in °C on ``curve``, with each curve's ``warning``.
            A curve that gives no conditions has NaN and a ``reason``.
        """
        return _sweeps.conditions(curves, self, modules_in_series, strings_in_parallel)

    def _five(self, values: dict[str, Any], irradiance: Any, temperature: Any) -> tuple[Any, ...]:
        return five_parameters(self.model, values, self.cells_in_series, irradiance, temperature)

    def _relative_errors(self, irradiance: Array, temperature: Array) -> Array:
        """Return the relative standard errors on (key point, condition), to first order."""
        if self.covariance is None:
            return np.full((len(KEY_POINTS), len(irradiance)), np.nan)
        fitted = pd.Series(self.parameters)[self.covariance.index]
        values = self.parameters | dict(zip(fitted.index, nudged(fitted.to_numpy()), strict=True))
        with np.errstate(all="ignore"):
            slopes = log_slopes(self._five(values, irradiance[:, None], temperature[:, None]))[:, :4]
        slopes = np.concatenate([slopes, slopes[:, 2:3] + slopes[:, 3:4]], axis=1)  # Pmp is Imp times Vmp.
        variance = np.einsum("ckp,pq,ckq->kc", slopes, self.covariance.to_numpy(), slopes)
        return np.where(irradiance == 0, 0.0, np.sqrt(np.maximum(variance, 0)))

    def draws(self, n: int = 1000, seed: Any = 0) -> xr.Dataset:
        """Draw parameter sets that scatter as the model's `covariance` says.

        Compute anything from each set, such as a year's energy, and its spread is what the fit leaves
        uncertain. The errors are taken as normal in the key points, and not in the saturation current or
        the shunt, where they are far from normal.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int or numpy.random.Generator
            Anything that `numpy.random.default_rng` takes.

        Returns
        -------
        xarray.Dataset
            What `to_pvlib` gives, each on ``draw``. A parameter that was not fitted is the same in all.
        """
        check_count("n", n)
        if self.covariance is None:
            cause = "was stored without one, so fit it again"
            cause = (
                cause if self.method == "joint" else "has none; only the joint fit of measurements gives one"
            )
            raise ValueError(f"draws need the covariance of the parameters, and this model {cause}")
        found = self.to_pvlib() | drawn_parameters(self, self.covariance, n, seed)
        units = {name: {"units": self._units(name) if name in UNITS else "1"} for name in found}
        return xr.Dataset({name: ("draw", np.full(n, x), units[name]) for name, x in found.items()})

    def to_pvlib(self) -> dict[str, Any]:
        """Return the parameters as pvlib takes them.

        pvlib's functions have no place for a `recombination` term, and a model that has one warns of that.

        Returns
        -------
        dict
            The keyword arguments of ``calcparams_desoto``, ``calcparams_cec`` or ``calcparams_pvsyst``.
        """
        if self.recombination:
            warnings.warn(finding("recombination_dropped"), stacklevel=2)
        cells = {"cells_in_series": self.cells_in_series} if self.model == "pvsyst" else {}
        return {name: x for name, x in self.parameters.items() if name not in RECOMBINATION} | cells

    def save(self, path: str | PathLike[str], *, technology: str | None = None) -> pd.DataFrame | None:
        """Write the model to a file that `pvlab.load_model` reads.

        Parameters
        ----------
        path : str or path-like
            A ``.nc`` file keeps the whole model. A ``.PAN`` file, for PVsyst, holds only a PVsyst model with
            the band gap of its technology. Any other model is refitted, with a warning of what that changes.
        technology : str, optional
            PVsyst's name for a PAN file's technology, such as "mtCdTe". By default it is the likeliest.

        Returns
        -------
        pandas.DataFrame or None
            For a PAN file, the ``rms`` and ``worst`` difference of its key points from the model's, in %.
        """
        from pvlab.io import save
        from pvlab.models._pan import write_pan

        if (suffix := Path(path).suffix.lower()) == ".pan":
            return write_pan(self, path, technology)
        if suffix != ".nc":
            raise ValueError(f"{path} must end in .nc, or in .PAN for PVsyst, to hold a module model")
        if technology is not None:
            raise ValueError("technology applies to PAN files only")
        save(self._stored(), path)
        return None

    def _stored(self) -> xr.Dataset:
        stored = self.details.copy()
        for suffix, values in (("", self.parameters), ("_stderr", self.stderr)):
            for name, value in values.items():
                stored[name + suffix] = ((), value, {"units": self._units(name)})
        if self.covariance is not None:
            about = {"units": "those of the two parameters", "parameters": " ".join(self.covariance.index)}
            stored["covariance"] = (("parameter", "other_parameter"), self.covariance.to_numpy(), about)
        known = {"cells_in_series": self.cells_in_series, "rated_power": self.rated_power}
        stored.attrs |= {name: value for name, value in known.items() if value is not None}
        stored.attrs |= {"module_model": self.model, "method": self.method}
        return stored.assign_attrs(as_attributes("warnings", self.warnings, "\n"))

    def _units(self, name: str) -> str:
        per_area = self.details["i_sc"].attrs.get("units") == _PER_AREA["A"]
        return _PER_AREA.get(UNITS[name], UNITS[name]) if per_area else UNITS[name]

    def _heading(self) -> str:
        used, label = self.details["used"].values, self.details.attrs.get("label")
        parts = [
            f"{TITLES[self.model]} model" + (f" of {label}" if label else ""),
            self.method not in DOCUMENTS and f"{self.method} fit",
            self.rated_power and f"rated {self.rated_power:.4g} W",
            self.cells_in_series and f"{self.cells_in_series} cells in series",
            "from " + DOCUMENTS.get(self.method, f"{used.sum()} of {used.size} measurements"),
        ]
        return ", ".join(part for part in parts if part)

    def _line(self, name: str) -> str:
        """Return the line that shows one parameter."""
        value, units = self.parameters[name], "" if UNITS[name] == "1" else self._units(name)
        if name in self.undetermined:
            return f"  {name:<10}{'undetermined':>12}  (standing in: {value:.2g} {units}".rstrip() + ")"
        error = f"± {self.stderr[name]:.2g}" if name in self.stderr else "(held)" if self.stderr else ""
        return f"  {name:<10}{value:>12.6g}  {error:<11}{units}".rstrip()

    def __repr__(self) -> str:
        lines = [self._heading(), *map(self._line, self.parameters)]
        if "p_mp_rms" in self.details.attrs:
            lines.append(f"Error of Pmp: {100 * self.details.attrs['p_mp_rms']:.2f} % rms")
        reasons = Counter(filter(None, self.details["reason"].values.tolist()))
        lines += [f"Left out {count}: {reason}" for reason, count in reasons.most_common(_REASONS_SHOWN)]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def _as_floats(values: Any) -> Any:
    """Return floats that keep their pandas or xarray labels. Masked entries become NaN."""
    return (
        values.astype(float)
        if isinstance(values, pd.Series | pd.DataFrame | xr.DataArray)
        else as_array(values)
    )


def from_document(
    model: str, method: str, values: dict[str, Any], notes: tuple[str, ...], **attrs: Any
) -> ModuleModel:
    """Return the model of a datasheet or a PAN file, whose one row of details is its rating.

    `values` holds the parameters, the key points, ``cells_in_series`` and ``rated_power``. NaN is unknown.
    """
    row = {"irradiance": 1000.0, "temperature": 25.0, **{name: values[name] for name in KEY_POINTS}}
    columns = {name: [value] for name, value in (row | {"used": True, "reason": ""}).items()}
    details = xr.Dataset(on_curve(columns), attrs={name: text for name, text in attrs.items() if text != ""})
    cells = None if np.isnan(values["cells_in_series"]) else int(values["cells_in_series"])
    rated = next((x for x in (values.get("rated_power", np.nan), values["p_mp"]) if x > 0), None)
    parameters = {name: values[name] for name in UNITS if name in values}
    return ModuleModel(model, method, cells, parameters, {}, notes, details, rated_power=rated)


def restored(stored: xr.Dataset, path: str | PathLike[str]) -> ModuleModel:
    """Return the model that `ModuleModel.save` stored, in this release or an earlier one."""
    attrs = dict(stored.attrs)
    parameters = {name: float(stored[name]) for name in UNITS if name in stored}
    stderr = {name: float(stored[f"{name}_stderr"]) for name in UNITS if f"{name}_stderr" in stored}
    try:
        model, method = attrs.pop("module_model"), attrs.pop("method")
        known = "cells_in_series" in attrs or model == "pvsyst" or method != "datasheet"
        cells = int(attrs.pop("cells_in_series")) if known else None
        five_parameters(model, parameters, cells, 1000.0, 25.0)
    except KeyError as error:
        raise ValueError(f"the module model in {path} lacks {error.args[0]}") from None
    covariance = None
    if "covariance" in stored:
        names = stored["covariance"].attrs["parameters"].split()
        covariance = pd.DataFrame(stored["covariance"].values, names, names)
    rated = float(attrs.pop("rated_power")) if "rated_power" in attrs else None
    taken = [*parameters, *(f"{name}_stderr" for name in stderr), "covariance"]
    details = stored.drop_vars(taken, errors="ignore")
    details.attrs = {name: value for name, value in attrs.items() if not name.startswith("warnings")}
    notes = with_codes(from_attributes(attrs, "warnings", "\n"))
    return ModuleModel(model, method, cells, parameters, stderr, notes, details, covariance, rated)
