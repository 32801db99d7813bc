"""The panel: its controls, and what each of them sets off."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr
from IPython.display import HTML, display

import pvlab
from pvlab.extraction import METHODS
from pvlab.io.sources import expand
from pvlab.report import _reading as read
from pvlab.report.page import markup, write_report
from pvlab.report.plots import plot_methods, save_overview
from pvlab.report.plots.canvas import drawing, render
from pvlab.report.project import project_root
from pvlab.report.workbench._chooser import Chooser, locate, row
from pvlab.report.workbench._inference_views import estimability_view, posterior_view
from pvlab.report.workbench._sliders import Sliders

__all__ = ["Workbench"]

_TABS = ("Curve", "Sliders", "Methods", "Uncertainty", "All curves", "Export")
_COMPARED = ("saturation_current", "resistance_series", "resistance_shunt", "nNsVth", "p_mp", "rmse")


class Workbench:
    """Open curves, browse their fits, change the method, try parameters by hand, and export.

    Whatever goes wrong, here or later, shows in the panel, which keeps the last set that it opened.

    Parameters
    ----------
    path
        A file, folder or pattern, from the working folder or the project's root. None starts empty.
    method, pool
        As for `pvlab.fit_curves`.
    curve
        The index of the curve shown first.
    **hints
        As for `pvlab.read_curves`.
    """

    def __init__(
        self,
        path: str | Path | None = None,
        *,
        method: str = "nsed",
        pool: bool = False,
        curve: int = 0,
        **hints: Any,
    ) -> None:
        self._curves: xr.Dataset | None = None
        self._fits = xr.Dataset()
        self._options = ("nsed", False)
        self._problem = "no file is open"
        self._acting = False
        self._drawn: dict[str, Any] = {}
        self._build()

        def start() -> None:
            if method not in METHODS:
                raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
            self._options = self._method.value, self._pool.value = method, bool(pool)
            self._chooser.fill(path or "", hints)
            if path:
                self._open(locate(path), hints, curve)

        self._guard(start)()

    @property
    def curves(self) -> xr.Dataset:
        """The open curve set. Without one, a ValueError says why."""
        if self._curves is None:
            raise ValueError(self._problem)
        return self._curves

    @property
    def fits(self) -> xr.Dataset:
        """The fits of the open set by the chosen method. Without a set, a ValueError says why."""
        if self._curves is None:
            raise ValueError(self._problem)
        return self._fits

    def export(self, path: str | Path) -> None:
        """Write the fits (.csv, .nc), the report page (.html) or the overview picture (.png, .pdf, .svg)."""
        suffix = Path(path).suffix.lower()
        if Path(path).resolve() in self._inputs:
            raise ValueError(f"{path} holds the open curves; choose another name")
        if suffix in (".csv", ".nc"):
            pvlab.save(self.fits, path)
        elif suffix in (".html", ".htm"):
            write_report(self.curves, self.fits, path)
        elif suffix in (".png", ".pdf", ".svg"):
            save_overview(self.curves, self.fits, path)
        else:
            raise ValueError(
                f"cannot export to {Path(path).name!r}; end it in .csv, .nc, .html, .png, .pdf or .svg"
            )

    def _ipython_display_(self) -> None:
        if os.environ.get("PVLAB_STAGE"):  # A stage's output must repeat, and widgets hold random ids.
            shown = (self._style, self._summary, self._message, self._views["Curve"])
            display(HTML("".join(part.value for part in shown)))
        else:
            display(self._panel)

    def _build(self) -> None:
        guard = self._guard
        self._inputs: set[Path] = set()
        self._style = widgets.HTML(f"<style>{markup.CSS}</style>", layout={"display": "none"})
        self._summary, self._message = widgets.HTML(), widgets.HTML()
        self._views = {name: widgets.HTML() for name in _TABS}
        self._chooser = Chooser(lambda: self._open(self._chooser.source(), self._chooser.hints()), guard)
        self._sliders = Sliders(guard)
        self._method = widgets.Dropdown(options=list(METHODS), description="Method", layout={"width": "15em"})
        self._pool = widgets.Checkbox(
            description="Pool",
            tooltip="One fit for repeated sweeps of one device",
            indent=False,
            layout={"width": "5em"},
        )
        self._index = widgets.IntSlider(
            description="Curve", max=0, continuous_update=False, layout={"flex": "1 1 20em"}
        )
        self._target = widgets.Text("fits.csv", description="File", layout={"flex": "1 1 20em"})
        self._replace = widgets.Checkbox(description="Replace an existing file", indent=False)
        actions: dict[str, Callable[[], None]] = {
            "Previous": lambda: self._go(self._index.value - 1),
            "Next": lambda: self._go(self._index.value + 1),
            "Next flagged": self._next_flagged,
            "Posterior": lambda: self._infer(posterior_view, "Sampling the posterior"),
            "Estimability": lambda: self._infer(estimability_view, "Cloning the data"),
            "Save": self._save,
        }
        buttons = self._buttons = {
            name: widgets.Button(description=name, layout={"width": "8em"}) for name in actions
        }
        for name, action in actions.items():
            buttons[name].on_click(guard(action))
        panes: dict[str, widgets.Widget] = self._views | {
            "Sliders": self._sliders.widget,
            "Uncertainty": widgets.VBox(
                [row(buttons["Posterior"], buttons["Estimability"]), self._views["Uncertainty"]]
            ),
            "Export": widgets.VBox(
                [row(self._target, buttons["Save"], self._replace), self._views["Export"]]
            ),
        }
        self._tabs = widgets.Tab(list(panes.values()), titles=_TABS)
        steps = (buttons["Previous"], buttons["Next"], buttons["Next flagged"])
        controls = row(self._index, *steps, self._method, self._pool)
        self._panel = widgets.VBox(
            [self._style, self._chooser.widget, self._summary, controls, self._message, self._tabs]
        )
        self._method.observe(guard(self._refit), "value")
        self._pool.observe(guard(self._refit), "value")
        self._index.observe(guard(self._refresh), "value")
        self._tabs.observe(guard(self._refresh), "selected_index")

    def _guard(self, action: Callable[[], None]) -> Callable[..., None]:
        """A handler that shows its errors in the panel, and ignores events that another one sets off."""

        def handler(*_: Any) -> None:
            if self._acting:
                return
            self._acting, self._message.value = True, ""
            try:
                action()
            except (ValueError, OSError) as error:
                self._fail(str(error))
            except KeyboardInterrupt:
                self._fail("Interrupted.")
            except Exception as error:  # Left alone, it would only reach JupyterLab's log.
                self._fail(f"pvlab did not expect this: {type(error).__name__}: {error}")
            finally:
                self._acting = False

        return handler

    def _fail(self, problem: str) -> None:
        self._problem = problem
        self._message.value = markup.block(markup.paragraph(self._problem, "error"))
        self._method.value, self._pool.value = self._options

    @contextmanager
    def _busy(self, doing: str) -> Iterator[None]:
        self._message.value = markup.block(markup.paragraph(f"{doing}…", "warning"))
        yield
        self._message.value = ""

    def _open(self, source: Path | list[Path], hints: dict[str, Any], index: int = 0) -> None:
        with self._busy("Reading"):
            curves = read.as_set(pvlab.read_curves(source, **hints), "the file", "voltage")
        if index not in range(curves.sizes["curve"]):
            raise ValueError(f"curve must be from 0 to {curves.sizes['curve'] - 1}, not {index!r}")
        self._fit(curves, self._chooser.path.value)
        self._inputs = {file.path.resolve() for file in expand(source)}
        self._index.max = curves.sizes["curve"] - 1
        self._go(index)

    def _fit(self, curves: xr.Dataset, name: str) -> None:
        method, pool = self._method.value, self._pool.value
        with self._busy(f"Fitting by {method} (the first fit after installing also compiles)"):
            fits = pvlab.fit_curves(curves, method=method, pool=pool)
        self._curves, self._fits, self._name, self._options = curves, fits, name, (method, pool)
        self._drawn.clear()
        inferred = markup.inferred(curves, fits)
        self._summary.value = markup.block(
            f"<p><b>{markup.text(name)}</b>: {markup.text(markup.outcome(curves, fits))}</p>",
            f"<details><summary>What the reader inferred</summary>{inferred}</details>" if inferred else "",
        )

    def _refit(self) -> None:
        if self._curves is None:
            self._options = self._method.value, self._pool.value
        else:
            self._fit(self._curves, self._name)
            self._refresh()

    def _go(self, index: int) -> None:
        self._index.value = index % self.curves.sizes["curve"]
        self._refresh()

    def _next_flagged(self) -> None:
        flagged = np.flatnonzero(markup.flagged(self.fits))
        if not flagged.size:
            self._message.value = markup.block(markup.paragraph("No fit has failed or has a warning."))
            return
        self._go(int(flagged[np.searchsorted(flagged, self._index.value, "right") % flagged.size]))

    def _refresh(self) -> None:
        """Draw the visible tab, unless it is up to date."""
        tab, index = _TABS[self._tabs.selected_index or 0], self._index.value
        state = None if tab in ("All curves", "Export") else index
        if self._curves is None or self._drawn.get(tab, ()) == state:
            return
        curves, fits, view = self._curves, self._fits, self._views[tab]
        fitted = 0 if read.is_pooled(curves, fits) else index
        view.value, self._drawn[tab] = "", ()  # If drawing fails, the next visit tries again.
        if tab == "Curve":
            notes = read.text_at(curves, "notes", index)
            details = markup.fit_details(fits, fitted) + (
                markup.paragraph(f"Reader's notes: {notes}") if notes else ""
            )
            view.value = markup.block(markup.curve_picture(curves, fits, index), details)
        elif tab == "Sliders":
            self._sliders.show(curves, index, fits.isel(curve=[fitted]))
        elif tab == "Methods":
            with self._busy("Fitting this curve by every method"):
                view.value = markup.block(_every_method(curves, index))
        elif tab == "Uncertainty":
            view.value = markup.block(
                markup.paragraph(f"{read.curve_name(curves, index)}. {_ABOUT_INFERENCE}")
            )
        elif tab == "All curves":
            view.value = markup.block(markup.parameter_summary(fits), markup.problems(fits))
        else:
            view.value = markup.block(markup.paragraph(_ABOUT_EXPORT))
        self._drawn[tab] = state

    def _infer(self, view: Callable[[xr.Dataset, int], str], doing: str) -> None:
        index = self._index.value
        with self._busy(doing):
            result = view(self.curves, index)
        self._views["Uncertainty"].value = markup.block(
            markup.paragraph(read.curve_name(self.curves, index)), result
        )

    def _save(self) -> None:
        target = project_root() / Path(self._target.value.strip()).expanduser()
        if target.is_file() and not self._replace.value:
            raise ValueError(f"{target} exists; choose another name, or tick “Replace an existing file”")
        with self._busy("Writing"):
            self.export(target)
        self._replace.value = False
        self._message.value = markup.block(markup.paragraph(f"Wrote {target}"))


_ABOUT_INFERENCE = (
    "Posterior samples the five parameters by MCMC. Estimability finds, by data cloning, which of them "
    "this curve determines. Each takes some seconds."
)
_ABOUT_EXPORT = (
    "The name sets the kind: .csv or .nc for the fits, .html for a page to send to a colleague, and "
    ".png, .pdf or .svg for a picture. The file goes in the project's folder, and JupyterLab's file browser "
    "can download it from there."
)


def _every_method(curves: xr.Dataset, index: int) -> str:
    """One curve by every method, as a picture and a table."""
    fits = {method: pvlab.fit_curves(curves.isel(curve=[index]), method=method) for method in METHODS}
    with drawing(10, 5.2) as figure:
        for ax, name in zip(np.ravel(figure.subplots(2, 3)), _COMPARED, strict=True):
            plot_methods(fits, name, ax=ax).tick_params(axis="x", labelrotation=90)
        picture = markup.image(render(figure), "Each method's estimates for this curve")
    names = ("photocurrent", *_COMPARED)
    header = ("Method", *(read.heading(fits["nsed"], name) for name in names))
    rows = [(method, *(read.number(fit[name].item()) for name in names)) for method, fit in fits.items()]
    said: dict[str, list[str]] = {}
    for method, fit in fits.items():
        for message, _, _ in read.tally(fit, "reason") + read.tally(fit, "warning"):
            said.setdefault(message, []).append(method)
    remarks = [
        markup.paragraph(f"{', '.join(methods)}: {message}", "warning") for message, methods in said.items()
    ]
    table = markup.table(header, rows) + "".join(remarks)
    return markup.paragraph(read.curve_name(curves, index)) + picture + table
