"""The panel: its controls, and what each of them sets off."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr
from IPython.display import HTML, Javascript, display

import pvlab
from pvlab._arguments import check_switches
from pvlab.diode.curve_model import CurveModel
from pvlab.findings import Finding, as_argument, as_finding
from pvlab.io.sources import expand
from pvlab.report import reading as read
from pvlab.report.blocks import Block, Picture, Text, message
from pvlab.report.display import Units, flagged, kinds
from pvlab.report.many_fits import Summary
from pvlab.report.page import markup, sections, write_report
from pvlab.report.plots import save_overview
from pvlab.report.project import project_root
from pvlab.report.workbench._chooser import UPLOAD_MB, Chooser, hint_text, locate, row
from pvlab.report.workbench._options import Options, as_shown
from pvlab.report.workbench._sliders import Sliders
from pvlab.report.workbench._views import inference_view, methods_view

_SCRIPT = Path(__file__).with_name("panel.js")
_TABS = ("Curve", "Sliders", "Methods", "Uncertainty", "All curves", "Export")
_CONDITIONS = ("temperature", "irradiance", "cells_in_series", "area")  # A file may state these hints itself.
_ABOUT = {
    "Methods": "One diode with nothing fixed; the voltage range and the screening are the panel's.",
    "Uncertainty": "Posterior samples the model's parameters by MCMC. Estimability finds, by data cloning, "
    "which of them this curve determines. Both keep to the model, the voltage range and the screening, with "
    "nothing fixed. Each takes some seconds, and a larger circuit up to minutes.",
    "Export": "The name sets the kind: .csv or .nc for the fits, .html for a page to send to a colleague, "
    "and .png, .pdf or .svg for a picture. The file goes in the project's folder, from where JupyterLab's "
    "file browser can download it. A .csv in a lab's units is for a spreadsheet, and pvlab cannot load it.",
}
_IMPOSSIBLE = {
    "Methods": "This cannot be done for a dark or dead sweep, since the methods need a light curve.",
    "Uncertainty": "This cannot be done for a dead sweep, nor with one diode for a dark sweep.",
}


def _can_wait(block: Block) -> bool:
    """Tell whether a block may stand below the first screen. A curve's faults and its picture may not."""
    return not isinstance(block, Picture) and getattr(block, "style", "") not in ("warning", "error")


def _overridden(source: Any, hints: dict[str, Any], curves: xr.Dataset) -> list[str]:
    """Say which of the file's own conditions the hints have replaced."""
    said = []
    with suppress(ValueError):  # The file may need these hints to be read at all.
        if given := [name for name in _CONDITIONS if name in hints]:
            own = pvlab.read_curves(source, **{name: hints[name] for name in hints.keys() - given})
            for name in given:
                stated, used = read.column(own, name), read.column(curves, name)
                if (replaced := stated[np.isfinite(stated) & (stated != used)]).size:
                    values = " to ".join(dict.fromkeys(map(read.number, (replaced.min(), replaced.max()))))
                    said.append(
                        f"the hint {name} = {hint_text(hints[name])} overrides the file's own {values}"
                    )
    return said


class Workbench:
    """Open curves, browse their fits, change the method, try parameters by hand, and export.

    Whatever goes wrong, here or later, shows in the panel, which keeps the last set that it opened.

    Parameters
    ----------
    path : str or pathlib.Path, optional
        A file, folder or pattern, from the working folder or the project's root. None starts empty.
    method : str, optional
        One of `pvlab.extraction.METHODS`.
    model : str or CurveModel, optional
        "single" for one diode, "double" for two where the data support a second, a text that
        `pvlab.circuits.named` takes, or a circuit of your own.
    pool : bool, optional
        Fit all curves, as repeated sweeps of one device, with one set of parameters.
    screen : bool, optional
        Leave out dropouts, spikes and other bad points. By default the method decides.
    voltage_range : pair of float or None, optional
        Fit only the points between two voltages, in V. None leaves an end open.
    fixed : mapping of str to float, optional
        Parameters to hold, each at one value, in the units of `pvlab.fit_curves`: A, V and Ω. The panel's
        box shows them in a lab's units.
    curve : int, optional
        The curve shown first, counted from 0.
    **hints : object
        As for `pvlab.read_curves`.

    Examples
    --------
    >>> import pvlab
    >>> from pvlab.report.workbench import Workbench
    >>> pvlab.save(pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3, seed=0), "sweep.nc")
    >>> bench = Workbench("sweep.nc")  # As the last line of a cell, `bench` shows the panel.
    >>> round(bench.fits["resistance_series"].item(), 2)
    0.3
    >>> bench.export("fits.csv", lab_units=True)
    """

    def __init__(
        self,
        path: str | Path | None = None,
        *,
        method: str = "nsed",
        model: str | CurveModel = "single",
        pool: bool = False,
        screen: bool | None = None,
        voltage_range: tuple[float | None, float | None] | None = None,
        fixed: Mapping[str, float] | None = None,
        curve: int = 0,
        **hints: Any,
    ) -> None:
        check_switches(pool=pool)
        self._curves: xr.Dataset | None = None
        self._fits = xr.Dataset()
        self._last_error = "no file is open"
        self._acting = False
        self._drawn: dict[str, Any] = {}
        self._build()

        def start() -> None:
            self._chooser.fill(path or "", hints)
            self._options.fill(
                method=method, model=model, pool=pool, screen=screen, voltage_range=voltage_range, fixed=fixed
            )
            self._refit()
            if path:
                self._open(locate(path), hints, curve, strict=True)

        self._guard(start)()

    @property
    def curves(self) -> xr.Dataset:
        """The open curve set. Without one, a ValueError says why."""
        if self._curves is None:
            raise ValueError(self._last_error)
        return self._curves

    @property
    def fits(self) -> xr.Dataset:
        """The fits of the open set by the chosen method. Without a set, a ValueError says why."""
        if self._curves is None:
            raise ValueError(self._last_error)
        return self._fits

    def export(self, path: str | Path, *, lab_units: bool = False) -> None:
        """Write the fits, the report page or the overview picture.

        Parameters
        ----------
        path : str or pathlib.Path
            Ends in .csv or .nc for the fits, .html for the page, and .png, .pdf or .svg for the picture.
        lab_units : bool, optional
            Write a .csv for a spreadsheet, in the units that the panel shows, which stand in its headings.
            By default it is what `pvlab.save` writes, in A, V, W and Ω.
        """
        check_switches(lab_units=lab_units)
        suffix = Path(path).suffix.lower()
        if Path(path).resolve() in self._inputs:
            raise ValueError(f"{path} holds the open curves; choose another name")
        if lab_units and suffix == ".nc":
            raise ValueError("a .nc file holds the stored units; for a lab's units end the name in .csv")
        if lab_units and suffix == ".csv":
            Summary([self.fits]).write_table([self.fits], path, self._spelling)
        elif suffix in (".csv", ".nc"):
            pvlab.save(self.fits, path)
        elif suffix in (".html", ".htm"):
            write_report(self.curves, self.fits, path, spelling=self._spelling)
        elif suffix in (".png", ".pdf", ".svg"):
            save_overview(self.curves, self.fits, path, spelling=self._spelling)
        else:
            raise ValueError(
                f"cannot write {Path(path).name!r}; end it in .csv, .nc, .html, .png, .pdf or .svg"
            )

    def _ipython_display_(self) -> None:
        if os.environ.get("PVLAB_STAGE"):  # A stage's output must repeat, and widgets hold random ids.
            shown = (self._style, self._outcome, self._message, self._views["Curve"])
            display(HTML("".join(part.value for part in shown)))
        else:
            display(Javascript(f"const limitInMB = {UPLOAD_MB};\n{_SCRIPT.read_text()}"), self._panel)

    def _build(self) -> None:
        guard = self._guard
        self._inputs: set[Path] = set()
        self._style = widgets.HTML(markup.style_sheet(), layout={"display": "none"})
        self._outcome, self._message = widgets.HTML(), widgets.HTML()
        self._views = {name: widgets.HTML() for name in _TABS}
        self._chooser = Chooser(lambda: self._open(self._chooser.source(), self._chooser.hints()), guard)
        self._sliders = Sliders(guard)
        self._options = Options(guard(self._refit))
        self._index = widgets.IntSlider(max=0, continuous_update=False, layout={"width": "12em"})
        self._curve_name = widgets.HTML(layout={"flex": "1 1 15em"})
        self._target = widgets.Text("fits.csv", description="File", layout={"flex": "1 1 15em"})
        self._lab_units = widgets.Checkbox(description="A .csv in a lab's units", indent=False)
        self._replace = widgets.Checkbox(description="Replace an existing file", indent=False)
        self._buttons: dict[str, widgets.Button] = {}

        def button(name: str, action: Callable[[], None]) -> widgets.Button:
            self._buttons[name] = widgets.Button(description=name, layout={"width": "auto"})
            self._buttons[name].on_click(guard(action))
            return self._buttons[name]

        steps = row(
            button("Previous", lambda: self._go(self._index.value - 1)),
            button("Next", lambda: self._go(self._index.value + 1)),
            button("Next flagged", self._next_flagged),
            self._index,
            self._curve_name,
        )
        above = {
            "Sliders": self._sliders.widget,
            "Uncertainty": row(
                button("Posterior", self._infer), button("Estimability", lambda: self._infer(True))
            ),
            "Export": row(self._target, button("Save", self._save), self._lab_units, self._replace),
        }
        panes = [widgets.VBox([above[x], view]) if x in above else view for x, view in self._views.items()]
        self._tabs = widgets.Tab(panes, titles=_TABS)
        top = (self._style, self._chooser.widget, self._options.widget, self._outcome, self._message)
        self._panel = widgets.VBox([*top, steps, self._tabs]).add_class("pvlab-panel")
        self._index.observe(guard(self._refresh), "value")
        self._tabs.observe(guard(self._refresh), "selected_index")

    def _spelling(self, name: str, value: Any) -> str:
        """Write an option as the control that sets it, with the very text or entry that the control takes."""
        if name in self._chooser.boxes:
            control, shown = name if value is None else f"the hint {name}", hint_text
        elif name in self._options.controls:
            control, shown = self._options.controls[name].description, partial(as_shown, name)
        else:
            return name if value is None else f"{as_argument(name, value)} (in Python)"
        is_named_alone = value is None or value is ... or name == "pool"
        return control if is_named_alone else f"“{shown(value)}” in {control}"

    def _html(self, *blocks: Block) -> str:
        return markup.as_html(blocks, self._spelling)

    def _guard(self, action: Callable[[], None]) -> Callable[..., None]:
        """Return a handler that shows its errors in the panel, and ignores events that another sets off."""

        def handler(*_: Any) -> None:
            if self._acting:
                return
            self._acting, self._message.value = True, ""
            try:
                action()
            except (ValueError, OSError) as error:
                self._fail(as_finding(error))
            except KeyboardInterrupt:
                self._fail("Interrupted.")
            except Exception as error:  # Left alone, it would only reach JupyterLab's log.
                self._fail(f"pvlab did not expect this: {type(error).__name__}: {error}")
            finally:
                self._acting = False

        return handler

    def _fail(self, error: str) -> None:
        self._last_error = error
        unchanged = [Text(f"The fits below are unchanged, and of {self._name}.")] if self._curves else []
        self._message.value = self._html(Text(error, "error"), *unchanged)
        self._options.restore()

    @contextmanager
    def _busy(self, doing: str) -> Iterator[None]:
        self._message.value = self._html(Text(f"{doing}…", "warning"))
        yield
        self._message.value = ""

    def _open(self, source: Any, hints: dict[str, Any], index: int = 0, strict: bool = False) -> None:
        """Read and fit. Unless `strict`, values fixed for the last file cannot keep this one shut."""
        with self._busy("Reading"):
            curves = read.as_set(pvlab.read_curves(source, **hints), "the file", "voltage")
            overridden = _overridden(source, hints, curves)
        if index not in range(curves.sizes["curve"]):
            raise ValueError(f"curve must be from 0 to {curves.sizes['curve'] - 1}, not {index!r}")
        name = self._chooser.path.value
        try:
            self._fit(curves, name, overridden, self._options.fixed(curves))
        except ValueError as error:
            if strict or not self._options.controls["fixed"].value:
                raise
            unused = Finding("", "nothing is fixed in these fits, since {cause}", cause=as_finding(error))
            self._fit(curves, name, [*overridden, unused], {})
        self._overridden, self._inputs = overridden, {file.path.resolve() for file in expand(source)}
        self._index.max = curves.sizes["curve"] - 1
        self._go(index)

    def _fit(self, curves: xr.Dataset, name: str, warnings: list[str], fixed: dict[str, Any]) -> None:
        arguments = self._options.arguments()
        with self._busy(f"Fitting by {arguments['method']} (the first fit after installing also compiles)"):
            fits = pvlab.fit_curves(curves, fixed=fixed, **arguments)
        self._curves, self._fits, self._name, self._summary = curves, fits, name, Summary([fits])
        self._options.keep()
        self._drawn.clear()
        outcome = self._summary.outcome(curves.sizes["curve"] if read.is_pooled(curves, fits) else 0)
        lead = Text(f"{read.printable(name, 60)}: {outcome}")
        self._outcome.value = self._html(lead, *(message("warning", text) for text in warnings))

    def _refit(self) -> None:
        self._options.arguments()  # A mistyped voltage range is refused even before a file is open.
        if self._curves is not None:
            self._fit(self._curves, self._name, self._overridden, self._options.fixed(self._curves))
            self._refresh()
        self._options.keep()

    def _go(self, index: int) -> None:
        self._index.value = index % self.curves.sizes["curve"]
        self._refresh()

    def _next_flagged(self) -> None:
        if (rows := np.flatnonzero(flagged(self.fits))).size:
            self._go(int(rows[np.searchsorted(rows, self._index.value, "right") % rows.size]))
        else:
            self._message.value = self._html(Text("No fit has failed or has a warning."))

    def _chosen_fit(self, tab: str) -> tuple[Units, bool]:
        """Return the units of the chosen curve's fit, and whether a tab can work with its kind of sweep."""
        position = 0 if read.is_pooled(self.curves, self.fits) else self._index.value
        takes_dark = tab == "Uncertainty" and self.fits.attrs.get("model", "single") != "single"
        kind = kinds(self.fits)[position]
        is_possible = tab not in _IMPOSSIBLE or kind == "light" or (kind == "dark" and takes_dark)
        return Units.of(self.fits, [position]), is_possible

    def _refresh(self) -> None:
        """Name the chosen curve, and draw the visible tab unless it is up to date."""
        if self._curves is None:
            return
        tab, index = _TABS[self._tabs.selected_index or 0], self._index.value
        self._curve_name.value = self._html(Text(read.curve_name(self._curves, index, 40), "lead"))
        state = None if tab in ("All curves", "Export") else index
        if self._drawn.get(tab, ()) != state:
            self._views[tab].value, self._drawn[tab] = "", ()  # If drawing fails, the next visit tries again.
            self._views[tab].value = self._html(*self._blocks(tab, index))
            self._drawn[tab] = state

    def _blocks(self, tab: str, index: int) -> Iterator[Block]:
        """Yield what a tab shows."""
        curves, fits, (units, is_possible) = self.curves, self.fits, self._chosen_fit(tab)
        if tab in _ABOUT:
            yield Text(_ABOUT[tab]) if is_possible else Text(_IMPOSSIBLE[tab], "warning")
        if tab == "Curve":
            yield from sorted(sections.one_curve(curves, fits, index), key=_can_wait)
            yield from sections.inferred(curves)
        elif tab == "Sliders":
            self._sliders.show(curves, fits, index, units)
        elif tab == "Methods" and is_possible:
            with self._busy("Fitting this curve by every method"):
                options = {name: self._options.arguments()[name] for name in ("screen", "voltage_range")}
                yield from methods_view(curves.isel(curve=[index]), units, **options)
        elif tab == "All curves":
            yield from sections.all_curves(curves, fits, self._summary)

    def _infer(self, cloning: bool = False) -> None:
        options, (units, is_possible) = self._options.arguments(), self._chosen_fit("Uncertainty")
        if not is_possible:
            return  # The tab already says that it cannot be done.
        low, high = options["voltage_range"] or (-np.inf, np.inf)
        voltage = self.curves["voltage"]
        inside = voltage == voltage.clip(low, high)
        curves = self.curves.assign(self.curves[["voltage", "current"]].where(inside))
        with self._busy("Cloning the data" if cloning else "Sampling the posterior"):
            passed = {name: options[name] for name in ("model", "screen")}
            blocks = inference_view(curves, self._index.value, units, cloning, **passed)
            self._views["Uncertainty"].value = self._html(*blocks)

    def _save(self) -> None:
        target = project_root() / Path(self._target.value.strip()).expanduser()
        if target.is_file() and not self._replace.value:
            raise ValueError(f"{target} exists; choose another name, or tick “Replace an existing file”")
        with self._busy("Writing"):
            self.export(target, lab_units=self._lab_units.value)
        self._replace.value = False
        self._message.value = self._html(Text(f"Wrote {target}"))
