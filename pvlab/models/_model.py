"""A fitted module model: predictions, the hand-over to pvlib, and files."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvlab.diode import key_points
from pvlab.models._auxiliary import MODELS, UNITS, five_parameters
from pvlab.models.checks import check_temperature
from pvlab.quantities import PARAMETERS

_TITLES = {"desoto": "De Soto", "pvsyst": "PVsyst"}
_PER_AREA = {"A": "A/cm²", "A/K": "A/(cm²·K)", "Ω": "Ω·cm²"}


@dataclass(frozen=True, eq=False, repr=False)
class ModuleModel:
    """A De Soto or PVsyst model of one module, referred to 1000 W/m² and 25 °C.

    Attributes
    ----------
    model, method
        "desoto" or "pvsyst"; "joint" or "sandia".
    parameters
        Values under pvlib's names and in its units.
    stderr
        Standard errors of the fitted parameters, inf where the data do not determine one. Given
        and conventional values have none, nor has the Sandia method.
    warnings
        What the fit warned of.
    details
        One row a curve: its conditions, its key points, ``used`` and, where not, the ``reason``.
        The joint fit adds ``weight``; the Sandia method, its intermediate results.
    """

    model: str
    method: str
    cells_in_series: int
    parameters: dict[str, float]
    stderr: dict[str, float]
    warnings: tuple[str, ...]
    details: xr.Dataset

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that the data leave open. Their values lean on those of typical modules."""
        return tuple(name for name, error in self.stderr.items() if np.isinf(error))

    def parameters_at(self, irradiance: Any, temperature: Any) -> dict[str, Any]:
        """The five parameters at an effective irradiance in W/m² and a cell temperature in °C.

        Arguments broadcast; pandas and xarray objects keep their labels. NaN gives NaN.
        """
        irradiance, temperature = (
            x.astype(float) if hasattr(x, "astype") else np.asarray(x, dtype=float)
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
            return {name: x + zero for name, x in zip(PARAMETERS, (iph, i0, rs, 1 / g, a), strict=True)}

    def predict(self, irradiance: Any, temperature: Any) -> dict[str, Any]:
        """``i_sc``, ``v_oc``, ``i_mp``, ``v_mp`` and ``p_mp``; arguments as for `parameters_at`."""
        return key_points(**self.parameters_at(irradiance, temperature))

    def to_pvlib(self) -> dict[str, Any]:
        """Keyword arguments for pvlib's ``calcparams_desoto`` or ``calcparams_pvsyst``."""
        cells = {"cells_in_series": self.cells_in_series} if self.model == "pvsyst" else {}
        return {**self.parameters, **cells}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the whole model to a netCDF file, for `pvlab.load_model`."""
        from pvlab.io import save

        if Path(path).suffix.lower() != ".nc":
            raise ValueError(f"a module model is saved as netCDF: {path} must end in .nc")
        stored = self.details.copy()
        for suffix, values in (("", self.parameters), ("_stderr", self.stderr)):
            for name, value in values.items():
                stored[name + suffix] = ((), value, {"units": self._units(name)})
        stored.attrs |= {
            "module_model": self.model,
            "method": self.method,
            "cells_in_series": self.cells_in_series,
            "warnings": "\n".join(self.warnings),
        }
        save(stored, path)

    def _units(self, name: str) -> str:
        per_area = self.details["i_sc"].attrs.get("units") == _PER_AREA["A"]
        return _PER_AREA.get(UNITS[name], UNITS[name]) if per_area else UNITS[name]

    def __repr__(self) -> str:
        used = self.details["used"].values
        lines = [
            f"{_TITLES[self.model]} model, {self.method} fit, {self.cells_in_series} cells in series, "
            f"from {used.sum()} of {used.size} measurements"
        ]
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
        reasons, counts = np.unique(self.details["reason"].values[~used].astype(str), return_counts=True)
        order = np.argsort(-counts, kind="stable")
        lines += [f"Left out {counts[k]}: {reasons[k]}" for k in order[:5]]
        if len(order) > 5:
            lines.append(f"Left out {counts[order[5:]].sum()} for other reasons; see details")
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def load_model(path: str | PathLike[str]) -> ModuleModel:
    """Read a model written by `ModuleModel.save` or by ``pvlab module -o``."""
    from pvlab.io import load

    stored = load(path)
    attrs = dict(stored.attrs)
    if attrs.get("module_model") not in MODELS:
        raise ValueError(f"{path} holds no module model; pvlab.load reads curves and fits")
    parameters = {name: float(stored[name]) for name in UNITS if name in stored}
    stderr = {name: float(stored[f"{name}_stderr"]) for name in UNITS if f"{name}_stderr" in stored}
    try:
        model, cells = attrs.pop("module_model"), int(attrs.pop("cells_in_series"))
        five_parameters(model, parameters, cells, 1000.0, 25.0)
        method, warnings = attrs.pop("method"), tuple(attrs.pop("warnings").splitlines())
    except KeyError as error:
        raise ValueError(f"the module model in {path} lacks {error.args[0]}") from None
    details = stored.drop_vars([*parameters, *(f"{name}_stderr" for name in stderr)])
    details.attrs = attrs
    return ModuleModel(model, method, cells, parameters, stderr, warnings, details)
