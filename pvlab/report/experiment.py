"""What a notebook writes: its tables, figures and claims, under ``reports/<experiment>/``."""

import json
import os
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from pvlab.report import claims
from pvlab.report.project import project_root, reports_folder
from pvlab.report.style import STYLE


def _data_label(data: str | tuple[str, ...]) -> str:
    kinds = (data,) if isinstance(data, str) else data
    if not kinds or not set(kinds) <= set(claims.DATA_KINDS):
        raise ValueError(f"data must be one or more of {', '.join(claims.DATA_KINDS)}, not {data!r}")
    return " and ".join(kinds)


def _rounded(table: pd.DataFrame, digits: int) -> pd.DataFrame:
    """Floats as text of `digits` significant digits, so that a rerun writes the same bytes."""

    def cell(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return "" if value != value else claims.as_text(value + 0.0, digits)

    named = any(name is not None for name in table.index.names)
    numbered = pd.api.types.is_integer_dtype(table.index.dtype)
    flat = table.reset_index(drop=numbered and not named)
    if isinstance(flat.columns, pd.MultiIndex):
        flat.columns = [" ".join(map(str, parts)).strip() for parts in flat.columns]
    return flat.map(cell)


class Experiment:
    """Shows each result in the notebook and stores it for the reports.

    Parameters
    ----------
    name
        The notebook's stage, its section of params.yaml and its folder in reports/.
    title
        Its heading in the index.
    paper
        Whose claims it tests, unless a claim says otherwise.
    """

    def __init__(self, name: str, *, title: str, paper: str = "pvlab") -> None:
        self.name, self.paper = name, paper
        self.root = project_root()
        self.folder = reports_folder() / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._title = title
        self._items: dict[str, dict[str, str]] = {}
        self._claims: dict[tuple[str, str], tuple[str, ...]] = {}
        plt.rcParams.update(STYLE)
        xr.set_options(display_style="text")  # The HTML form holds random ids.

    def path(self, path: str | Path) -> Path:
        """An input, relative to the project's root wherever the kernel started."""
        found = self.root / Path(path).expanduser()
        if not found.exists():
            raise FileNotFoundError(f"{path} does not exist; `dvc repro {self.name}` makes the inputs")
        return found

    def say(self, text: str) -> None:
        """Show Markdown, for prose that holds computed figures."""
        display(Markdown(text))

    def table(
        self, name: str, table: pd.DataFrame, *, caption: str, data: str | tuple[str, ...], digits: int = 4
    ) -> None:
        """Show a table and write ``<name>.csv``, with a ``data`` column unless it has its own."""
        label = _data_label(data)
        text = _rounded(table, digits)
        stored = text if "data" in text else text.assign(data=label)
        stored.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        self._record(f"{name}.csv", caption, label)
        with pd.option_context("display.max_columns", None, "display.max_colwidth", None):
            display(text)

    def figure(self, name: str, figure: Figure, *, caption: str, data: str | tuple[str, ...]) -> None:
        """Stamp a figure with its kind of data, show it, write ``<name>.png`` and close it."""
        label = _data_label(data)
        figure.text(1, 0, f"Data: {label}", ha="right", va="top", fontsize=8, color="0.35")
        image = BytesIO()
        figure.savefig(image, format="png", bbox_inches="tight", metadata={"Software": None})
        plt.close(figure)
        (self.folder / f"{name}.png").write_bytes(image.getvalue())
        self._record(f"{name}.png", caption, label)
        display(Image(image.getvalue()), metadata={"alt": caption})

    def timing(self, name: str, table: pd.DataFrame, *, caption: str, data: str | tuple[str, ...]) -> None:
        """Write times to ``reports/timings/``, outside git and dvc.lock, since no two runs agree."""
        target = reports_folder() / "timings" / f"{self.name}_{name}.csv"
        target.parent.mkdir(exist_ok=True)
        text = _rounded(table, 3).assign(data=_data_label(data))
        text.to_csv(target, index=False, lineterminator="\n")
        self.say(f"**{caption}** Written to `reports/timings/{target.name}`.")
        if not os.environ.get("PVLAB_STAGE"):
            display(text)

    def claim(
        self,
        where: str,
        claim: str,
        ours: Any,
        rule: claims.Rule,
        *,
        data: str,
        note: str = "",
        cause: str = "",
        paper: str | None = None,
        needs_data: bool = False,
        digits: int = 4,
    ) -> None:
        """Record a claim, with the verdict that `rule` gives on `ours`.

        `cause` joins the note only when the verdict is "differs". With `needs_data`, the claim is
        about data that this run did not have; `ours` is then None or the value on other data.
        """
        paper = paper or self.paper
        if paper not in claims.PAPERS:
            raise ValueError(f"paper must be one of {', '.join(claims.PAPERS)}, not {paper!r}")
        verdict = "needs data" if needs_data else claims.verdict(rule, ours)
        note = f"{note} {cause}".strip() if verdict == "differs" else note
        shown = "" if ours is None else claims.as_text(ours, digits)
        row = (paper, where, claim, rule.published, shown, rule.tolerance, _data_label(data), verdict, note)
        self._claims[where, claim] = row

    def finish(self) -> None:
        """Show the claims, and write them and the list of contents. The notebook's last line."""
        table = pd.DataFrame(list(self._claims.values()), columns=list(claims.COLUMNS))
        table.to_csv(self.folder / "claims.csv", index=False, lineterminator="\n")
        contents = {"title": self._title, "items": list(self._items.values())}
        text = json.dumps(contents, indent=1, ensure_ascii=False) + "\n"
        (self.folder / "contents.json").write_text(text, encoding="utf-8", newline="\n")
        with pd.option_context("display.max_rows", None, "display.max_colwidth", None):
            display(table)

    def _record(self, file: str, caption: str, label: str) -> None:
        self._items[file] = {"file": file, "caption": caption, "data": label}
        self.say(f"**{caption}** Data: {label}.")
