"""The last stage: join the experiments' claims, and write the index of reports/.

``python -m pvlab.pipeline.summary`` writes both; with ``--check REV`` it instead fails if a claim that
reproduced at that git revision no longer does.
"""

import argparse
import json
import subprocess
import sys
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from pvlab.report.claims import PAPERS
from pvlab.report.project import project_root, reports_folder

_KEY = ["paper", "where", "claim"]
_VERDICTS = ["reproduced", "differs", "needs data"]
_INLINE_CELLS = 120  # Larger tables are linked, not shown.


def _read(source: Any) -> pd.DataFrame:
    return pd.read_csv(source, dtype=str, keep_default_na=False)


def _markdown(table: pd.DataFrame) -> str:
    def row(cells: Any) -> str:
        text = (" ".join(str(cell).split()).replace("|", r"\|").replace("<", "&lt;") for cell in cells)
        return f"| {' | '.join(text)} |"

    return "\n".join([row(table.columns), row(["---"] * table.shape[1]), *map(row, table.to_numpy())])


def _section(notebook: Path, folder: Path, contents: dict[str, Any], claims: pd.DataFrame) -> list[str]:
    name, counts = folder.name, claims["verdict"].value_counts()
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _VERDICTS if verdict in counts)
    links = f"[Notebook](../notebooks/{notebook.name})" + (
        f" · [claims]({name}/claims.csv): {tally}" if tally else ""
    )
    parts = [f"## {name}", f"**{contents['title']}.** {links}"]
    for item in contents["items"]:
        file, path = item["file"], f"{name}/{item['file']}"
        parts.append(f"[{file}]({path}): {item['caption']} *Data: {item['data']}.*")
        if file.endswith(".png"):
            parts.append(f"![{Path(file).stem}]({path})")
            continue
        table = _read(folder / file)
        if (table["data"] == item["data"]).all():
            table = table.drop(columns="data")
        if table.size <= _INLINE_CELLS:
            parts.append(_markdown(table))
    return parts


def write_summary() -> None:
    """Write ``claims.csv`` and ``README.md`` from the results of every notebook."""
    reports, tables, listed, sections = reports_folder(), [], [], []
    for notebook in sorted((project_root() / "notebooks").glob("[0-9][0-9]_*.ipynb")):
        folder = reports / notebook.stem[3:]
        if not (folder / "contents.json").is_file():
            raise ValueError(f"{notebook.name} has no results; `dvc repro {folder.name}` makes them")
        contents = json.loads((folder / "contents.json").read_text(encoding="utf-8"))
        tables.append(_read(folder / "claims.csv"))
        listed.append(f"- [{folder.name}](#{folder.name}): {contents['title']}")
        sections += _section(notebook, folder, contents, tables[-1])

    claims = pd.concat(tables, ignore_index=True)
    claims = claims.sort_values("paper", key=lambda papers: papers.map(PAPERS.index), kind="stable")
    if (twice := claims[claims.duplicated(_KEY)]).size:
        raise ValueError(f"two experiments record the same claim: {' / '.join(twice[_KEY].iloc[0])}")
    claims.to_csv(reports / "claims.csv", index=False, lineterminator="\n")

    tally = pd.crosstab(claims["paper"], claims["verdict"])
    tally = tally.reindex(index=claims["paper"].unique(), columns=_VERDICTS, fill_value=0)
    differing = claims.loc[claims["verdict"] == "differs", [*_KEY, "published", "ours", "data", "note"]]
    page = [
        "# Reports",
        "`make reproduce` generates this page and everything that it links. Each verdict in "
        "[claims.csv](claims.csv) is computed from the published value, ours and a stated tolerance; "
        '"needs data" marks a claim about measurements that the run did not have. '
        "[Claims that differ](#claims-that-differ) are listed at the end, with their causes.",
        _markdown(tally.rename_axis("paper").reset_index()),
        "\n".join(listed),
        *sections,
        "## Claims that differ",
        _markdown(differing) if differing.size else "None.",
    ]
    (reports / "README.md").write_text("\n\n".join(page) + "\n", encoding="utf-8", newline="\n")


def regressions(before: pd.DataFrame, now: pd.DataFrame) -> list[str]:
    """A line for each claim that reproduced `before` and is missing or does not `now`."""
    held = before.loc[before["verdict"] == "reproduced", _KEY].merge(now, on=_KEY, how="left")
    return [
        f"{row.paper}, {row.where}: {row.claim}: "
        + (
            "missing"
            if pd.isna(row.verdict)
            else f"{row.verdict} (published {row.published}, ours {row.ours})"
        )
        for row in held[held["verdict"] != "reproduced"].itertuples()
    ]


def check(revision: str) -> int:
    """Compare the claims with those committed at `revision`; return how many still reproduce."""
    command = ["git", "show", f"{revision}:./reports/claims.csv"]
    shown = subprocess.run(command, cwd=project_root(), capture_output=True, encoding="utf-8")
    if shown.returncode:
        raise ValueError(f"cannot read reports/claims.csv at {revision}: {shown.stderr.strip()}")
    before = _read(StringIO(shown.stdout))
    if lost := regressions(before, _read(reports_folder() / "claims.csv")):
        raise ValueError("\n".join([f"{len(lost)} claims no longer reproduce:", *lost]))
    return int((before["verdict"] == "reproduced").sum())


def main() -> None:
    parser = argparse.ArgumentParser(description="Join the claims and write the index of reports/.")
    parser.add_argument("--check", metavar="REV", help="only compare the claims with this git revision's")
    revision = parser.parse_args().check
    try:
        if revision:
            print(f"All {check(revision)} claims that reproduced at {revision} still do.")
        else:
            write_summary()
    except (ValueError, OSError) as error:
        sys.exit(f"summary: {error}")


if __name__ == "__main__":
    main()
