"""What a notebook writes: its tables, figures and claims, under ``reports/<experiment>/``."""

import json
import os
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from pvlab._arguments import check_switches
from pvlab.report import claims
from pvlab.report.project import project_root, reports_folder
from pvlab.report.style import STYLE

_PRINT_DPI = 200  # Dots an inch: sharp in print, and twice what a screen needs.


def _data_label(data: str | tuple[str, ...]) -> str:
    kinds = (data,) if isinstance(data, str) else data
    if not kinds or not set(kinds) <= set(claims.DATA_KINDS):
        raise ValueError(f"data must be one or more of {', '.join(claims.DATA_KINDS)}, not {data!r}")
    return " and ".join(kinds)


def _rounded(table: pd.DataFrame, digits: int, decimals: int | None = None) -> pd.DataFrame:
    """Flatten a table, and write its floats with their significant digits, so that reruns agree."""

    def cell(value: Any) -> Any:
        if not isinstance(value, float | np.floating):
            return value
        return "" if np.isnan(value) else claims.as_text(value, digits, decimals)

    named = any(name is not None for name in table.index.names)
    numbered = pd.api.types.is_integer_dtype(table.index.dtype)
    flat = table.reset_index(drop=numbered and not named)
    if isinstance(flat.columns, pd.MultiIndex):
        flat.columns = [" ".join(map(str, parts)).strip() for parts in flat.columns]
    return flat.map(cell)


class Experiment:
    """Show each result of a notebook, and store it for the reports.

    The results go to ``reports/<name>/`` in the project, or below the folder that ``PVLAB_REPORTS`` names.
    Creating an experiment also sets matplotlib to the style that all of pvlab's figures share.

    Parameters
    ----------
    name : str
        The name of the notebook's stage, of its section in params.yaml and of its folder in ``reports/``.
    title : str
        Its heading in the index of the reports.
    paper : str
        Whose claims it tests, unless a claim says otherwise: "batzelis", "hansen", "zaharatos", "ayang",
        "dipiazza", or "pvlab" for our own targets.
    seed : int
        The seed from which the methods `seed` and `rng` derive the seed of each random step.

    Examples
    --------
    >>> from pvlab.report.claims import near
    >>> from pvlab.report.experiment import Experiment
    >>> exp = Experiment("example", title="Is the noise centred?", seed=1)
    >>> noise = exp.rng("noise").normal(0, 1, 10_000)
    >>> exp.claim("Section 1", "Mean", noise.mean(), near(0, absolute=0.1), error=0.01, data="synthetic")
    >>> exp.metric("deviation", noise.std(), digits=2)
    >>> exp.finish()
       paper      where claim ... reproduced ...
    >>> print((exp.folder / "metrics.json").read_text())
    { "deviation": 0.99, "claims": { "reproduced": 1, "differs": 0, "inconclusive": 0, "needs_data": 0 } }
    """

    def __init__(self, name: str, *, title: str, paper: str = "pvlab", seed: int = 0) -> None:
        self.name, self.paper = name, paper
        self.root = project_root()
        self.folder = reports_folder() / name
        self.folder.mkdir(parents=True, exist_ok=True)
        self._title, self._seed, self._summary = title, seed, ""
        self._metrics: dict[str, float] = {}
        self._items: dict[str, dict[str, str]] = {}
        self._claims: dict[tuple[str, str], tuple[str, ...]] = {}
        plt.rcParams.update(STYLE)
        xr.set_options(display_style="text")  # The HTML form holds random ids.

    def path(self, path: str | Path) -> Path:
        """Find an input file, wherever the notebook's kernel was started.

        Parameters
        ----------
        path : str or pathlib.Path
            The file, relative to the project's root unless it is absolute.

        Returns
        -------
        pathlib.Path
            Its absolute path. A missing file raises FileNotFoundError, with the command that makes it.
        """
        found = self.root / Path(path).expanduser()
        if not found.exists():
            raise FileNotFoundError(f"{path} does not exist; `dvc repro {self.name}` makes the inputs")
        return found

    def seed(self, step: str) -> int:
        """Return the seed of a random step.

        Parameters
        ----------
        step : str
            Any name for the step. Each name has its own seed, so that no step's draws depend on another's.

        Returns
        -------
        int
            A seed that depends only on this name and on the experiment's seed.
        """
        return int(np.random.SeedSequence([self._seed, zlib.crc32(step.encode())]).generate_state(1)[0])

    def rng(self, step: str) -> np.random.Generator:
        """Return a new generator of random numbers for a step.

        Parameters
        ----------
        step : str
            Any name for the step, as for `seed`.

        Returns
        -------
        numpy.random.Generator
            A generator at the start of that step's stream.
        """
        return np.random.default_rng(self.seed(step))

    def say(self, text: str) -> None:
        """Show prose that holds computed figures, in the notebook and on the experiment's page.

        Parameters
        ----------
        text : str
            The prose, in Markdown.
        """
        display(Markdown(text))

    def conclude(self, summary: str, *details: str) -> None:
        """Show the conclusions.

        Parameters
        ----------
        summary : str
            What held and what did not, in Markdown. It also stands in the index of the reports.
        *details : str
            Further paragraphs.
        """
        self._summary = summary
        self.say("\n\n".join([summary, *details]))

    def metric(self, name: str, value: Any, digits: int = 4, *, decimals: int | None = None) -> None:
        """Record a headline figure in ``metrics.json``, which DVC compares between runs.

        Parameters
        ----------
        name : str
            The figure's name, best with its unit, such as "pmp_error_percent".
        value : float
            The figure.
        digits : int
            How many of its digits are significant.
        decimals : int, optional
            The last decimal place that is significant. Give it where a result can be mere rounding: with 9,
            an error of 1e-13 reads 0 on every processor.
        """
        self._metrics[name] = claims.significant(float(value), digits, decimals)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        *,
        caption: str,
        data: str | tuple[str, ...],
        digits: int = 4,
        decimals: int | None = None,
    ) -> None:
        """Show a table and store it as a CSV file.

        Parameters
        ----------
        name : str
            The name of the file, without ``.csv``.
        table : pandas.DataFrame
            The table. Its index is kept unless it merely numbers the rows.
        caption : str
            What the table shows.
        data : str or tuple of str
            The kind of data behind it: "measured", "synthetic" or "stand-in", or several of these.
            It is stored in a column ``data``, unless the table has its own.
        digits : int
            How many digits of each float are significant.
        decimals : int, optional
            The last decimal place that is significant. Give it where a result can be mere rounding: with 9,
            an error of 1e-13 reads 0 on every processor.
        """
        label = _data_label(data)
        text = _rounded(table, digits, decimals)
        stored = text if "data" in text else text.assign(data=label)
        stored.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        self._record(f"{name}.csv", caption, label)
        with pd.option_context("display.max_columns", None, "display.max_colwidth", None):
            display(text, metadata={"pvlab_file": f"{name}.csv"})

    def figure(self, name: str, figure: Figure, *, caption: str, data: str | tuple[str, ...]) -> None:
        """Stamp a figure with its kind of data, show it, store it as a PNG file and close it.

        Parameters
        ----------
        name : str
            The name of the file, without ``.png``.
        figure : matplotlib.figure.Figure
            The figure.
        caption : str
            What the figure shows.
        data : str or tuple of str
            The kind of data behind it: "measured", "synthetic" or "stand-in", or several of these.
        """
        label = _data_label(data)
        figure.text(1, 0, f"Data: {label}", ha="right", va="top", fontsize=8, color="0.35")
        image = BytesIO()
        figure.savefig(image, format="png", dpi=_PRINT_DPI, bbox_inches="tight", metadata={"Software": None})
        plt.close(figure)
        (self.folder / f"{name}.png").write_bytes(image.getvalue())
        self._record(f"{name}.png", caption, label)
        shown = Image(image.getvalue(), retina=True, alt=caption)
        display(shown, metadata={"pvlab_file": f"{name}.png"})

    def timing(self, name: str, table: pd.DataFrame, *, caption: str, data: str | tuple[str, ...]) -> None:
        """Store a table of times in ``reports/timings/``, outside git and DVC, since no two runs agree.

        Parameters
        ----------
        name : str
            The name of the file, to which the experiment's name and ``.csv`` are added.
        table : pandas.DataFrame
            The times, with their unit in each column's heading.
        caption : str
            What was timed.
        data : str or tuple of str
            The kind of data behind it: "measured", "synthetic" or "stand-in", or several of these.
        """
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
        evidence: str | None = None,
        error: Any = None,
        decimals: int | None = None,
    ) -> None:
        """Record a claim, with the verdict that `rule` gives on `ours`.

        Parameters
        ----------
        where : str
            Where the paper makes the claim, such as "Table 4".
        claim : str
            What is claimed, with the unit of `ours`.
        ours : float, str, bool, list of these, or None
            Our result. Several values must all meet the rule.
        rule : Rule
            What the paper states, from `near`, `between`, `at_most`, `at_least` or `equals`.
        data : str
            The kind of data behind `ours`: "measured", "synthetic" or "stand-in".
        note : str
            A remark that is shown with any verdict.
        cause : str
            Why ours differs. It is added to the note only when the verdict is "differs".
        paper : str, optional
            Whose claim it is, if not that of the experiment's paper.
        needs_data : bool
            True if the claim is a figure of measurements that this run did not have. The verdict is then
            "needs data", and `ours` is None or the value on other data.
        digits : int
            How many digits of `ours` are significant. The verdict is reached before rounding.
        evidence : str, optional
            "paper's inputs", "stand-in" or "other measured data". The default is the last for measured
            `data`, and otherwise "stand-in".
        error : float or array_like, optional
            The Monte Carlo standard error of a random `ours`, in its unit. Within two errors of the rule's
            limit, the verdict is "inconclusive". No digit of `ours` beyond the error's second is shown.
        decimals : int, optional
            The last decimal place that is significant. Give it where a result can be mere rounding: with 9,
            an error of 1e-13 reads 0 on every processor.
        """
        check_switches(needs_data=needs_data)
        paper = paper or self.paper
        if paper not in claims.PAPERS:
            raise ValueError(f"paper must be one of {', '.join(claims.PAPERS)}, not {paper!r}")
        evidence = evidence or ("other measured data" if data == "measured" else "stand-in")
        if evidence not in claims.EVIDENCE:
            raise ValueError(f"evidence must be one of {', '.join(claims.EVIDENCE)}, not {evidence!r}")
        verdict = "needs data" if needs_data else claims.verdict(rule, ours, error)
        note = f"{note} {cause}".strip() if verdict == "differs" else note
        shown = "" if ours is None else claims.as_text(ours, digits, decimals, error)
        row = (paper, where, claim, rule.published, shown, rule.tolerance, _data_label(data), verdict, note)
        shown_error = "" if error is None else claims.as_text(error, claims.ERROR_DIGITS, decimals)
        self._claims[where, claim] = (*row, evidence, shown_error)

    def finish(self) -> None:
        """Show the claims, and store them, the metrics and the list of contents. Call this last."""
        table = pd.DataFrame(list(self._claims.values()), columns=list(claims.COLUMNS))
        table.to_csv(self.folder / "claims.csv", index=False, lineterminator="\n")
        contents = {
            "title": self._title,
            "paper": self.paper,
            "summary": self._summary,
            "metrics": self._metrics,
            "items": list(self._items.values()),
        }
        metrics = self._metrics | {"claims": claims.count_verdicts(table["verdict"])}
        for file, content in (("contents.json", contents), ("metrics.json", metrics)):
            text = json.dumps(content, indent=1, ensure_ascii=False) + "\n"
            (self.folder / file).write_text(text, encoding="utf-8", newline="\n")
        with pd.option_context("display.max_rows", None, "display.max_colwidth", None):
            display(table, metadata={"pvlab_file": "claims.csv"})

    def _record(self, file: str, caption: str, label: str) -> None:
        self._items[file] = {"file": file, "caption": caption, "data": label}
        self.say(f"**{caption}** Data: {label}.")
