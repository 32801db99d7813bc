"""An executed notebook as a Markdown page: its prose, tables, figures and claims, without code."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

_MOST_ROWS = 40  # A longer table is linked, not shown.


def read_text_table(source: Any) -> pd.DataFrame:
    """Read a CSV file's cells as the text that they are written in."""
    return pd.read_csv(source, dtype=str, keep_default_na=False)


def markdown(table: pd.DataFrame) -> str:
    """Write a table in Markdown, escaping the characters that would be read as markup."""

    def row(cells: Any) -> str:
        text = (re.sub(r"([|*$])", r"\\\1", " ".join(str(cell).split())) for cell in cells)
        return f"| {' | '.join(text)} |".replace("<", "&lt;")

    return "\n".join([row(table.columns), row(["---"] * table.shape[1]), *map(row, table.to_numpy())])


def _claims(table: pd.DataFrame) -> str:
    """Write the claims in few columns, so that the notes have room."""
    error = table["mc_error"].map(lambda text: text and f" (Monte Carlo error {text})")
    tolerance = table["tolerance"].map(lambda text: f" {text}" if text.startswith("±") else "")
    synthetic = table["data"].map(lambda kind: " (synthetic)" if kind == "synthetic" else "")
    shown = {
        "Claim": table["where"] + ": " + table["claim"],
        "Published": table["published"] + tolerance,
        "Ours": table["ours"] + error,
        "Verdict": table["verdict"],
        "Evidence": table["evidence"] + synthetic,
        "Note": table["note"],
    }
    return markdown(pd.DataFrame(shown))


def _stored(path: Path) -> str:
    """Show a stored figure or table in Markdown."""
    if path.suffix == ".png":
        return f"![{path.stem}]({path.name})"
    table = read_text_table(path)
    if path.name == "claims.csv":
        return _claims(table) if table.size else "This experiment records no claim."
    if len(table) > _MOST_ROWS:
        return f"Its {len(table)} rows are in [{path.name}]({path.name})."
    if table["data"].nunique() == 1:  # The caption says it.
        table = table.drop(columns="data")
    return f"{markdown(table)}\n\n[{path.name}]({path.name})"


def _parts(notebook: Any, folder: Path) -> Iterator[str]:
    """Yield the notebook's prose and the results that `Experiment` showed, in their order."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell.source
        for output in cell.get("outputs", ()):
            if file := output.get("metadata", {}).get("pvlab_file"):
                yield _stored(folder / file)
            elif text := output.get("data", {}).get("text/markdown"):
                yield text


def write_page(notebook: Any, source: Path, folder: Path) -> None:
    """Write ``README.md`` beside the results in `folder`, from the executed form of the notebook `source`."""
    text = "\n\n".join([*_parts(notebook, folder), f"The code is in [{source.name}]({source.name})."])
    # Links are written for notebooks/, and the page lies a folder deeper.
    text = re.sub(r"\]\((\d\d_\w+\.ipynb)", r"](../notebooks/\1", text).replace("](../", "](../../")
    folder.mkdir(exist_ok=True)
    (folder / "README.md").write_text(text + "\n", encoding="utf-8", newline="\n")
