"""The workbench's controls for choosing or uploading files, and for hints on reading them."""

import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets as widgets

from pvlab.io.hints import Hints
from pvlab.io.sources import expand
from pvlab.report._reading import printable
from pvlab.report.project import project_root

_MOST_ENTRIES = 1000
_EXAMPLES = {
    "cells_in_series": "36",
    "temperature": "°C",
    "irradiance": "W/m²",
    "area": "cm²",
    "voltage_column": "name or 1, 2, …",
    "current_column": "name or 1, 2, …",
    "curve_column": "name or 1, 2, …",
    "voltage_unit": "V, mV",
    "current_unit": "A, mA, mA/cm2",
    "compliance": "in the file's unit",
    "sign": "1 or -1",
    "split_sweeps": "true or false",
    "layout": "columns or rows",
    "sheet": "name or 1, 2, …",
    "separator": ", ; tab space",
    "decimal": ". or ,",
    "encoding": "utf-8, cp1252",
    "skip_rows": "lines",
    "day_first": "true or false",
}


def locate(path: str | Path) -> Path:
    """A path or pattern from the working folder, which in JupyterLab is notebooks/, or else the root."""
    for candidate in (given := Path(path).expanduser(), project_root() / given):
        with suppress(FileNotFoundError):
            expand(candidate)
            return candidate
    return given


def _hint_value(text: str) -> Any:
    """A typed hint: a number, truth value, list or quoted text as in JSON, and otherwise the text itself."""
    try:
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    except ValueError:
        return text


class Chooser:
    """Calls ``on_choice()`` when the user has picked or uploaded something; `source` and `hints` say what."""

    def __init__(self, on_choice: Callable[[], None], guard: Callable[..., Callable[..., None]]) -> None:
        self._on_choice = on_choice
        self._uploads: tempfile.TemporaryDirectory[str] | None = None
        self._uploaded: dict[str, list[Path]] = {}
        self.path = widgets.Text(
            placeholder="a file, a folder or a pattern such as sweeps/*.csv", layout={"flex": "1 1 20em"}
        )
        self.open = widgets.Button(description="Open", button_style="primary", layout={"width": "6em"})
        self.browse = widgets.Dropdown(layout={"width": "15em"})
        self.upload = widgets.FileUpload(
            description="Upload, up to 10 MB",
            tooltip="Jupyter drops a larger upload. Run the cell again, and open such files by path.",
            multiple=True,
            layout={"width": "16em"},
        )
        self.boxes = {
            field.name: widgets.Text(
                description=field.name,
                placeholder=_EXAMPLES.get(field.name, ""),
                style={"description_width": "8em"},
                layout={"width": "19em"},
            )
            for field in fields(Hints)
        }
        advice = widgets.Label("Leave a hint empty to let the reader infer it. Open applies the hints.")
        self.hint_pane = widgets.Accordion(
            [widgets.VBox([advice, row(*self.boxes.values())])], titles=["Hints for reading"]
        )
        self.widget = widgets.VBox([row(self.path, self.open, self.browse, self.upload), self.hint_pane])
        self._list(project_root())
        self.open.on_click(guard(on_choice))
        self.browse.observe(guard(self._browsed), "value")
        self.upload.observe(guard(self._received), "value")

    def fill(self, path: str | Path, hints: Mapping[str, Any]) -> None:
        """Show a path and its hints."""
        self.path.value = str(path)
        for name, box in self.boxes.items():
            value = hints.get(name)
            plain = isinstance(value, str) and _hint_value(value) == value == value.strip()
            box.value = "" if value is None else str(value) if plain else json.dumps(value, default=_as_list)
        self._name_hints()

    def source(self) -> Path | list[Path]:
        """What to read."""
        text = self.path.value.strip()
        if not text:
            raise ValueError("give a path, or browse for a file, or upload one")
        return self._uploaded.get(text) or locate(text)

    def hints(self) -> dict[str, Any]:
        """The hints that are filled in."""
        self._name_hints()
        return {name: _hint_value(text) for name, box in self.boxes.items() if (text := box.value.strip())}

    def _name_hints(self) -> None:
        """Hints outlast the file they were meant for, so they show while the pane is closed."""
        given = ", ".join(name for name, box in self.boxes.items() if box.value.strip())
        self.hint_pane.titles = (f"Hints in use: {given}" if given else "Hints for reading",)

    def _list(self, folder: Path) -> None:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__"))]
        entries.sort(key=lambda entry: (not entry.is_dir(), entry.name.lower()))
        options: list[tuple[str, Path | None]] = [
            (f"Browse {printable(folder.name, 24)}/", None),
            ("../", folder.parent),
        ]
        options += [
            (printable(entry.name, 60) + "/" * entry.is_dir(), entry) for entry in entries[:_MOST_ENTRIES]
        ]
        if len(entries) > _MOST_ENTRIES:
            options.append((f"and {len(entries) - _MOST_ENTRIES:,} more: type the path", None))
        self.browse.options = options
        self.browse.index = 0

    def _browsed(self) -> None:
        if (entry := self.browse.value) is None:
            return
        root = project_root()
        self.path.value = str(entry.relative_to(root) if root in entry.parents else entry)
        if entry.is_dir():
            self._list(entry)
        else:
            self._on_choice()

    def _received(self) -> None:
        if not (files := self.upload.value):
            return
        self._uploads = self._uploads or tempfile.TemporaryDirectory(prefix="pvlab-")
        folder = Path(tempfile.mkdtemp(dir=self._uploads.name))
        # The name comes from the browser: keep its last part only, so that it stays in this folder.
        paths = [folder / (PureWindowsPath(file["name"]).name.strip(".") or "upload") for file in files]
        for path, file in zip(paths, files, strict=True):
            path.write_bytes(file["content"])
        self.upload.value = ()  # Lets go of the bytes, and lets the same file be uploaded again.
        name = f"uploaded: {printable(paths[0].name)}" + f" and {len(paths) - 1} more" * (len(paths) > 1)
        self._uploaded[name] = paths
        self.path.value = name
        self._on_choice()


def _as_list(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def row(*children: widgets.Widget) -> widgets.HBox:
    """Controls side by side, wrapping in a narrow window."""
    return widgets.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})
