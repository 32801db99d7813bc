"""A module model: predictions, the hand-over to pvlib, and files."""

import warnings
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pvlab._arguments import as_array, check_switches
from pvlab.findings import as_attributes, from_attributes
from pvlab.models import _recombination, _sweeps
from pvlab.models._auxiliary import RECOMBINATION, TITLES, UNITS, five_parameters
from pvlab.models._landmarks import landmarks_of, log_derivatives, stacked
from pvlab.models._messages import with_codes
from pvlab.models.checks import check_temperature
from pvlab.quantities import KEY_POINTS, PARAMETERS, Array, units_of

_PER_AREA = {"A": "A/cm²", "A/K": "A/(cm²·K)", "Ω": "Ω·cm²"}
_DOCUMENTS = {"datasheet": "a datasheet", "pan": "a PAN file"}
_STEP = 1e-30  # Of the complex-step derivative


@dataclass(frozen=True, eq=False, repr=False)
class ModuleModel:
    """A De Soto, CEC or PVsyst model of one module, referred to 1000 W/m² and 25 °C.

    Attributes
    ----------
    model
        "desoto", "cec" or "pvsyst".
    method
        Where it is from: measurements by the "joint" or "sandia" method, a "datasheet", or a "pan" file.
    cells_in_series
        None if a datasheet does not give it.
    parameters
        Values under pvlib's names and in its units.
    stderr
        Standard errors of the fitted parameters, inf where the data do not determine one. Given
        and conventional values have none; only the joint method gives any.
    warnings
        What the fit warned of, or assumed.
    details
        One row a curve: its conditions, its key points, ``used`` and, where not, the ``reason``.
        The joint fit adds ``weight``; the Sandia method, its intermediate results. A datasheet or a
        PAN file gives one row, its rating, and the attribute ``label``.
    covariance
        Of the fitted parameters, with their names on both axes; None where it is not known.
    rated_power
        In W, as a datasheet or a PAN file states it; None for a model from measurements.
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
        """The five parameters at an effective irradiance in W/m² and a cell temperature in °C.

        Arguments broadcast; pandas and xarray objects keep their labels. NaN gives NaN. Where the
        model has a `recombination` term, the five alone do not give its curve.
        """
        irradiance, temperature = (
            x.astype(float) if hasattr(x, "astype") and not np.ma.isMaskedArray(x) else as_array(x)
            for x in (irradiance, temperature)
        )
        check_temperature(np.asarray(temperature))
        if np.any(irradiance < 0):
            raise ValueError(f"irradiance must be zero or positive, not {np.nanmin(irradiance):g} W/m²")
        zero = 0 * (irradiance + temperature)
        with np.errstate(divide="ignore"):
            iph, i0, rs, g, a = five_parameters(
                self.model, self.parameters, self.cells_in_series, irradiance, temperature
            )
            if np.any(a <= 0):
                beyond = np.asarray(0 * a + temperature)[np.asarray(a) <= 0]
                raise ValueError(
                    f"the model gives no curve at {beyond.flat[0]:.0f} °C, where its mu_gamma has taken the "
                    "diode factor to zero"
                )
            return {name: zero + x for name, x in zip(PARAMETERS, (iph, i0, rs, 1 / g, a), strict=True)}

    def predict(self, irradiance: Any, temperature: Any, *, stderr: bool = False) -> dict[str, Any]:
        """``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp``; arguments as for `parameters_at`.

        With `stderr`, also ``p_mp_stderr`` and so on: what the `covariance` of the parameters leaves
        uncertain. They are NaN for a model without one, whose error is unknown and not zero.
        """
        check_switches(stderr=stderr)
        points = _recombination.key_points(
            **self.parameters_at(irradiance, temperature), **self.recombination
        )
        if stderr:
            zero = 0 * points["p_mp"]
            errors = self._relative_errors(*(np.ravel(zero + x) for x in (irradiance, temperature)))
            for name, error in zip(KEY_POINTS, errors, strict=True):
                points[f"{name}_stderr"] = points[name] * error.reshape(np.shape(zero))
        return points

    def current(self, voltage: Any, irradiance: Any, temperature: Any) -> Any:
        """Current in A at a voltage in V; the other arguments as for `parameters_at`."""
        five = self.parameters_at(irradiance, temperature)
        return _recombination.current(voltage, **five, **self.recombination)

    def voltage(self, current: Any, irradiance: Any, temperature: Any) -> Any:
        """Voltage in V at a current in A; the other arguments as for `parameters_at`."""
        five = self.parameters_at(irradiance, temperature)
        return _recombination.voltage(current, **five, **self.recombination)

    def conditions(
        self, curves: xr.Dataset, *, modules_in_series: Any = None, strings_in_parallel: Any = None
    ) -> xr.Dataset:
        """The ``irradiance`` in W/m² and cell ``temperature`` in °C that give each curve its Isc and Voc.

        They absorb any loss of current or voltage. A curve that gives none has NaN and a ``reason``.
        The counts are as for `pvlab.translate`.
        """
        return _sweeps.conditions(curves, self, modules_in_series, strings_in_parallel)

    def _relative_errors(self, irradiance: Array, temperature: Array) -> Array:
        """The relative standard errors on (key point, condition), to first order."""
        if self.covariance is None:
            return np.full((len(KEY_POINTS), len(irradiance)), np.nan)
        nudges = zip(self.covariance.index, 1j * _STEP * np.eye(len(self.covariance)), strict=True)
        nudged = self.parameters | {name: self.parameters[name] + step for name, step in nudges}
        conditions = irradiance[:, None], temperature[:, None]
        with np.errstate(all="ignore"):
            five = stacked(five_parameters(self.model, nudged, self.cells_in_series, *conditions))
            here = five[:, 0].real
            slopes = log_derivatives(here, landmarks_of(here))[:, :4] @ five.imag.mT / _STEP
        slopes = np.concatenate([slopes, slopes[:, 2:3] + slopes[:, 3:4]], axis=1)  # Pmp is Imp times Vmp.
        variance = np.einsum("ckp,pq,ckq->kc", slopes, self.covariance.to_numpy(), slopes)
        return np.where(irradiance == 0, 0.0, np.sqrt(np.maximum(variance, 0)))

    def to_pvlib(self) -> dict[str, Any]:
        """Keyword arguments for pvlib's ``calcparams_desoto``, ``calcparams_cec`` or ``calcparams_pvsyst``.

        These have no place for a `recombination` term; a model that has one warns of that.
        """
        if self.recombination:
            warnings.warn(
                "this model has a recombination term, without which pvlib overstates its power: pass "
                "**model.recombination to pvlib's max_power_point or bishop88 functions",
                stacklevel=2,
            )
        cells = {"cells_in_series": self.cells_in_series} if self.model == "pvsyst" else {}
        return {name: x for name, x in self.parameters.items() if name not in RECOMBINATION} | cells

    def save(self, path: str | PathLike[str], *, technology: str | None = None) -> pd.DataFrame | None:
        """Write the model for `pvlab.load_model`: whole to a ``.nc`` file, or as PVsyst's ``.PAN``.

        A PAN file holds only a PVsyst model with the band gap of its `technology`, such as "mtCdTe";
        by default the likeliest. Any other model is refitted, with a warning of what that changes.

        Returns
        -------
        pandas.DataFrame or None
            For a PAN file, the ``rms`` and ``worst`` difference of its key points from the model's, in %.
        """
        from pvlab.io import save
        from pvlab.models._pan_writer import write_pan

        if (suffix := Path(path).suffix.lower()) == ".pan":
            return write_pan(self, path, technology)
        if suffix != ".nc":
            raise ValueError(
                f"a module model is saved as netCDF or for PVsyst: {path} must end in .nc or .PAN"
            )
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
        source = _DOCUMENTS.get(self.method, f"{used.sum()} of {used.size} measurements")
        parts = [
            f"{TITLES[self.model]} model" + (f" of {label}" if label else ""),
            self.method not in _DOCUMENTS and f"{self.method} fit",
            self.rated_power and f"rated {self.rated_power:.4g} W",
            self.cells_in_series and f"{self.cells_in_series} cells in series",
            f"from {source}",
        ]
        return ", ".join(part for part in parts if part)

    def __repr__(self) -> str:
        used, lines = self.details["used"].values, [self._heading()]
        for name, value in self.parameters.items():
            units = self._units(name).removeprefix("1") if UNITS[name] == "1" else self._units(name)
            if name in self.undetermined:
                lines.append(
                    f"  {name:<10}{'undetermined':>12}  (standing in: {value:.2g} {units}".rstrip() + ")"
                )
            else:
                error = f"± {self.stderr[name]:.2g}" if name in self.stderr else ""
                error = error or ("(held)" if self.stderr else "")
                lines.append(f"  {name:<10}{value:>12.6g}  {error:<11}{units}".rstrip())
        if "p_mp_rms" in self.details.attrs:
            lines.append(f"Error of Pmp: {100 * self.details.attrs['p_mp_rms']:.2f} % rms")
        reasons, counts = np.unique(self.details["reason"].values[~used].astype(str), return_counts=True)
        order = np.argsort(-counts, kind="stable")
        lines += [f"Left out {counts[k]}: {reasons[k]}" for k in order[:5]]
        if len(order) > 5:
            lines.append(f"Left out {counts[order[5:]].sum()} for other reasons; see details")
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def rating_row(points: dict[str, float], **attrs: Any) -> xr.Dataset:
    """The `details` of a model from a document: its key points at 1000 W/m² and 25 °C."""
    row = {"irradiance": 1000.0, "temperature": 25.0, **points, "used": True, "reason": ""}
    variables = {name: ("curve", [value], {"units": units_of(name)}) for name, value in row.items()}
    return xr.Dataset(variables, attrs={name: text for name, text in attrs.items() if text != ""})


def restored(stored: xr.Dataset, path: str | PathLike[str]) -> ModuleModel:
    """The model that `ModuleModel.save` stored."""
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
