"""The workbench's controls for choosing or uploading files, and for hints on reading them."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets as widgets
import numpy as np

from pvlab.io.sources import expand
from pvlab.report.options import CONDITION_HINTS, READING_HINTS
from pvlab.report.project import project_root
from pvlab.report.reading import printable

# Jupyter drops a larger upload before the kernel hears of it, so panel.js refuses one. `make lab` raises it.
UPLOAD_MB = int(os.environ.get("PVLAB_UPLOAD_MB", "10"))
_MOST_ENTRIES = 1000  # in the list of a folder, beyond which a browser grows slow
_NO_HINTS = "Hints for reading; an empty one is inferred"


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


def hint_text(value: Any) -> str:
    """Return the text that a hint's box reads as this value."""
    if isinstance(value, str) and _hint_value(value) == value == value.strip():
        return value
    return "" if value is None else json.dumps(value, default=lambda x: np.asarray(x).tolist())


class Chooser:
    """Calls ``on_choice()`` when the user has picked or uploaded something; `source` and `hints` say what."""

    def __init__(self, on_choice: Callable[[], None], guard: Callable[..., Callable[..., None]]) -> None:
        self._on_choice = on_choice
        self._uploads: tempfile.TemporaryDirectory[str] | None = None
        self._uploaded: dict[str, list[Path]] = {}
        example = "a file, a folder or a pattern such as sweeps/*.csv"
        self.path = widgets.Text(placeholder=example, continuous_update=False, layout={"flex": "1 1 20em"})
        self.open = widgets.Button(description="Open", button_style="primary", layout={"width": "6em"})
        self.browse = widgets.Dropdown(layout={"width": "15em"})
        label = f"Upload, up to {UPLOAD_MB} MB"
        self.upload = widgets.FileUpload(multiple=True, description=label, layout={"width": "16.5em"})
        self.boxes = {
            name: text_box(name, f"{'true or false. ' * (kind is bool)}{about}", 30)
            for name, (kind, about, *_) in {**CONDITION_HINTS, **READING_HINTS}.items()
        }
        self.hint_pane = widgets.Accordion([row(*self.boxes.values())], titles=[_NO_HINTS])
        self.widget = widgets.VBox([row(self.path, self.open, self.browse, self.upload), self.hint_pane])
        self._list(project_root())
        self.open.on_click(guard(on_choice))
        for box in (self.path, *self.boxes.values()):  # Enter in any of them opens the file.
            box.observe(guard(lambda: on_choice() if self.path.value else self._name_hints()), "value")
        self.browse.observe(guard(self._browsed), "value")
        self.upload.observe(guard(self._received), "value")

    def fill(self, path: str | Path, hints: Mapping[str, Any]) -> None:
        """Show a path and its hints."""
        self.path.value = str(path)
        for name, box in self.boxes.items():
            box.value = hint_text(hints.get(name))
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
        self.hint_pane.titles = (f"Hints in use: {given}" if given else _NO_HINTS,)

    def _list(self, folder: Path) -> None:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "__"))]
        entries.sort(key=lambda entry: (not entry.is_dir(), entry.name.lower()))
        options = [(f"Browse {printable(folder.name, 24)}/", None), ("../", folder.parent)]
        options += [(printable(x.name, 60) + "/" * x.is_dir(), x) for x in entries[:_MOST_ENTRIES]]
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


def sized(label: str, width: float) -> dict[str, Any]:
    """Return the arguments that give a control its label, and its whole width in em."""
    return {
        "description": label,
        "style": {"description_width": "initial"},
        "layout": {"width": f"{width}em"},
    }


def text_box(label: str, example: str, width: float) -> widgets.Text:
    """Return a box whose text counts once the user presses Enter or leaves it."""
    return widgets.Text(placeholder=example, continuous_update=False, **sized(label, width))


def row(*children: widgets.Widget) -> widgets.HBox:
    """Controls side by side, wrapping in a narrow window."""
    return widgets.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center"})
