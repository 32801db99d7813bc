"""`CurveModel`: a circuit that the user writes as a function of plain numpy."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from pvlab._arguments import as_array, check_choice
from pvlab.diode import terminals
from pvlab.diode.model_function import ModelFunction, usual_name
from pvlab.quantities import PARAMETERS

# An argument with one of these names is no parameter. It gets the value that the curve set states.
CONDITIONS = ("cells_in_series", "temperature", "irradiance", "area")
_TRIAL_VOLTAGES = np.array([0.0, 0.3, 3.0, 30.0, 300.0])  # V: something for a cell, a module and a string.


class CurveModel(ModelFunction):
    """A circuit of your own, which pvlab fits, simulates and samples as it does the single diode.

    Parameters
    ----------
    function : callable
        ``function(x, name, name, ...)`` returns the current in A at each voltage x in V, positive when
        generating. Its other arguments are the model's parameters. Those named ``cells_in_series``,
        ``temperature`` (°C), ``irradiance`` (W/m²) or ``area`` (cm²) get each curve's stated value instead,
        and one with a default keeps it unless it has a start or bounds. A last argument ``**more`` gets the
        other names in `start` and `bounds`. It needs no derivatives.
    start : dict or callable, optional
        A starting value for each parameter, or a function of one curve's (voltage, current) that returns
        such a dict, or a list of them to try in turn. The function may also take the model's conditions by
        name. The five usual parameters need no start: they have the single-diode fit's.
    bounds : dict, optional
        ``(low, high)`` for any parameter, with None for an open end. The five usual parameters, also with a
        number as in ``nNsVth_2``, are never negative.
    at : {"junction", "terminals"}
        Where x is taken. At the junction it is ``V + I*resistance_series``, and pvlab adds that parameter.
        At the terminals it is V, and nothing is added.
    name : str, optional
        What results and messages call the model. By default it is the function's name.
    units : dict, optional
        The units of parameters and derived quantities, as in ``{"leak": "A/V³"}``.
    derived : dict, optional
        More quantities to report with their errors, each a function of some of the parameters by name.

    Attributes
    ----------
    parameters : tuple of str
        The names of the parameters.
    name : str
        The model's name.

    Examples
    --------
    >>> import numpy as np
    >>> import pvlab
    >>> def leaky(x, photocurrent, saturation_current, resistance_shunt, nNsVth, leak):
    ...     diode = saturation_current * np.expm1(x / nNsVth)
    ...     return photocurrent - diode - x / resistance_shunt - leak * x**3
    >>> model = pvlab.CurveModel(leaky, start={"leak": 1e-6}, bounds={"leak": (0, None)})
    >>> curves = pvlab.simulate(9, 2e-10, 0.35, 400, 1.62, model=model, leak=5e-6, sigma_i=1e-3)
    >>> fits = pvlab.fit_curves(curves, model=model)
    >>> print(f"{fits.leak.item():.1e}")
    5.0e-06
    """

    def __init__(
        self,
        function: Callable[..., Any],
        start: Mapping[str, float] | Callable[..., Any] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        *,
        at: str = "junction",
        name: str | None = None,
        units: Mapping[str, str] | None = None,
        derived: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        check_choice("at", at, ("junction", "terminals"))
        self.function, self.at, self.start = function, at, start if callable(start) else dict(start or {})
        self.name = name or getattr(getattr(function, "func", function), "__name__", "the model")
        self.units, self.derived = dict(units or {}), dict(derived or {})
        starts, bounds = {} if callable(self.start) else self.start, bounds or {}

        defaults = self._defaults(function, 1, [*starts, *bounds])
        self._conditions = {key: defaults[key] for key in CONDITIONS if key in defaults}
        own = [key for key, x in defaults.items() if x is None or key in (*starts, *bounds)]
        own = [key for key in own if key not in CONDITIONS]
        self._taken = [*own, *self._conditions]
        names = [*own, "resistance_series"] if at == "junction" else own
        self.parameters = tuple(dict.fromkeys([*(key for key in PARAMETERS if key in names), *names]))
        self.arguments = (*self.parameters, *self._conditions)
        taken = [self._defaults(f, others=self.arguments) for f in self.derived.values()]
        needed = [key for each in taken for key, x in each.items() if x is None]
        self._check_names([*starts, *bounds], self.parameters)
        self._check_names(needed, self.arguments)
        self.bounds = {
            key: self._checked_bounds(key, bounds.get(key, (None, None))) for key in self.parameters
        }
        if not callable(self.start):
            self._check_starts(starts)

    def __repr__(self) -> str:
        return f"<CurveModel {self.name}: {', '.join(self.parameters)}>"

    # A fit keeps its model, and pickle alone would refuse one whose function is a lambda or a closure.
    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: Any) -> "CurveModel":
        return self  # A model never changes, so copies of a fit share it.

    def _checked_bounds(self, key: str, pair: Any) -> tuple[float, float]:
        try:
            low, high = (
                end if x is None else float(x) for x, end in zip(pair, (-np.inf, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            low = high = np.nan
        low = max(low, 0.0) if usual_name(key) else low
        if not low <= high:
            raise ValueError(f"the bounds of {key} in {self.name} must be (low, high), not {pair!r}")
        return low, high

    def _check_starts(self, starts: Mapping[str, Any]) -> None:
        for key, (low, high) in self.bounds.items():
            if key not in starts and key not in PARAMETERS and low < high:
                raise ValueError(f"{self.name} lacks a start for {key}: give start={{{key!r}: ...}}")
            if key in starts and not (isinstance(starts[key], Real) and low <= starts[key] <= high):
                raise ValueError(
                    f"the start of {key} in {self.name} must be a number from {low:g} to {high:g}, "
                    f"not {starts[key]!r}"
                )

    @np.errstate(all="ignore")
    def current(self, voltage: Any, **parameters: Any) -> Any:
        """Return the current at the terminals.

        Parameters
        ----------
        voltage : float or array_like
            The voltage at the terminals, in V.
        **parameters
            A value or an array for each parameter. They broadcast with the voltage.

        Returns
        -------
        float or numpy.ndarray
            The current in A, or NaN where the circuit has none.
        """
        table, voltage = self.table(parameters), as_array(voltage)
        shape = np.broadcast_shapes(voltage.shape, table.shape[:-1])
        along_last_axis = shape and table.shape[-2:-1] in ((), (1,))  # Then a whole curve shares one row.
        width = max(shape[-1], 1) if along_last_axis else 1
        voltage = np.broadcast_to(voltage, shape).reshape(-1, width)
        table = np.broadcast_to(table, (*shape, table.shape[-1])).reshape(-1, table.shape[-1])[::width]
        junction = self._junction(voltage, table)
        return junction(terminals.junction_voltage(junction, self.series_resistance(table), voltage)).reshape(
            shape
        )[()]

    @np.errstate(all="ignore")
    def key_points(self, **parameters: Any) -> dict[str, Any]:
        """Return the key points.

        Parameters
        ----------
        **parameters
            A value or an array for each parameter. They broadcast.

        Returns
        -------
        dict
            ``i_sc`` and ``i_mp`` in A, ``v_oc`` and ``v_mp`` in V, and ``p_mp`` in W, which is the highest
            peak. They are NaN if the circuit generates no power.
        """
        table = self.table(parameters)
        rows = table.reshape(-1, table.shape[-1])
        junction = self._junction(np.tile(_TRIAL_VOLTAGES, (len(rows), 1)), rows)
        found = terminals.key_points(junction, self.series_resistance(rows))
        return {key: values.reshape(table.shape[:-1])[()] for key, values in found.items()}
