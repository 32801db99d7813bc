"""The panel: its controls, and what each of them sets off."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr
from IPython.display import HTML, display

import pvlab
from pvlab._arguments import check_switches
from pvlab.io.sources import expand
from pvlab.report import _reading as read
from pvlab.report.display import flagged
from pvlab.report.page import many_curves, markup, sections, write_report
from pvlab.report.plots import save_overview
from pvlab.report.project import project_root
from pvlab.report.workbench._chooser import Chooser, locate, row
from pvlab.report.workbench._inference_views import estimability_view, posterior_view
from pvlab.report.workbench._methods_view import methods_view
from pvlab.report.workbench._options import Options
from pvlab.report.workbench._sliders import Sliders

__all__ = ["Workbench"]

_TABS = ("Curve", "Sliders", "Methods", "Uncertainty", "All curves", "Export")


class Workbench:
    """Open curves, browse their fits, change the method, try parameters by hand, and export.

    Whatever goes wrong, here or later, shows in the panel, which keeps the last set that it opened.

    Parameters
    ----------
    path
        A file, folder or pattern, from the working folder or the project's root. None starts empty.
    method, model, pool, screen, voltage_range, fixed
        As for `pvlab.fit_curves`, with one value for each fixed parameter.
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
        model: str = "single",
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
        self._problem = "no file is open"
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
        self._options = Options(guard(self._refit))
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
        top = (self._chooser.widget, self._options.widget, self._summary, row(self._index, *steps))
        self._panel = widgets.VBox([self._style, *top, self._message, self._tabs])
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
        self._options.restore()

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
        arguments = self._options.arguments()
        with self._busy(f"Fitting by {arguments['method']} (the first fit after installing also compiles)"):
            fits = pvlab.fit_curves(curves, **arguments)
        self._curves, self._fits, self._name = curves, fits, name
        self._options.keep()
        self._drawn.clear()
        inferred = sections.inferred(curves, fits)
        self._summary.value = markup.block(
            f"<p><b>{markup.text(name)}</b>: {markup.text(sections.outcome(curves, fits))}</p>",
            f"<details><summary>What the reader inferred</summary>{inferred}</details>" if inferred else "",
        )

    def _refit(self) -> None:
        if self._curves is None:
            self._options.arguments()  # A mistyped one is refused at once.
            self._options.keep()
        else:
            self._fit(self._curves, self._name)
            self._refresh()

    def _go(self, index: int) -> None:
        self._index.value = index % self.curves.sizes["curve"]
        self._refresh()

    def _next_flagged(self) -> None:
        rows = np.flatnonzero(flagged(self.fits))
        if not rows.size:
            self._message.value = markup.block(markup.paragraph("No fit has failed or has a warning."))
            return
        self._go(int(rows[np.searchsorted(rows, self._index.value, "right") % rows.size]))

    def _refresh(self) -> None:
        """Draw the visible tab, unless it is up to date."""
        tab, index = _TABS[self._tabs.selected_index or 0], self._index.value
        state = None if tab in ("All curves", "Export") else index
        if self._curves is None or self._drawn.get(tab, ()) == state:
            return
        curves, fits, view = self._curves, self._fits, self._views[tab]
        view.value, self._drawn[tab] = "", ()  # If drawing fails, the next visit tries again.
        if tab == "Curve":
            notes = read.text_at(curves, "notes", index)
            noted = markup.paragraph(f"Reader's notes: {notes}") if notes else ""
            view.value = markup.block(sections.one_curve(curves, fits, index), noted)
        elif tab == "Sliders":
            self._sliders.show(curves, fits, index)
        elif tab == "Methods":
            with self._busy("Fitting this curve by every method"):
                points = {name: self._options.arguments()[name] for name in ("screen", "voltage_range")}
                view.value = markup.block(methods_view(curves, index, **points))
        elif tab == "Uncertainty":
            view.value = markup.block(
                markup.paragraph(f"{read.curve_name(curves, index)}. {_ABOUT_INFERENCE}")
            )
        elif tab == "All curves":
            measured, model = (many_curves.section(fits, measured=x) for x in (True, False))
            view.value = markup.block(
                "<h2>Measured</h2>" * bool(measured),
                measured,
                sections.problems(fits),
                "<h2>The model</h2>",
                model,
            )
        else:
            view.value = markup.block(markup.paragraph(_ABOUT_EXPORT))
        self._drawn[tab] = state

    def _infer(self, view: Callable[[xr.Dataset, int, bool | None], str], doing: str) -> None:
        index, options = self._index.value, self._options.arguments()
        low, high = options["voltage_range"] or (None, None)
        voltage = self.curves["voltage"]
        outside = (voltage < (-np.inf if low is None else low)) | (
            voltage > (np.inf if high is None else high)
        )
        curves = self.curves.assign(self.curves[["voltage", "current"]].where(~outside))
        with self._busy(doing):
            result = view(curves, index, options["screen"])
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
    "this curve determines. Both keep to the voltage range and the screening, and take one diode with "
    "nothing fixed. Each takes some seconds."
)
_ABOUT_EXPORT = (
    "The name sets the kind: .csv or .nc for the fits, .html for a page to send to a colleague, and "
    ".png, .pdf or .svg for a picture. The file goes in the project's folder, and JupyterLab's file browser "
    "can download it from there."
)
