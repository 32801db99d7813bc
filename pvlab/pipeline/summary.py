"""The last stage: join the experiments' claims and metrics, and write the index of reports/.

``python -m pvlab.pipeline.summary`` writes them; with ``--check REV`` it instead fails if a claim that
reproduced at that git revision is lost.
"""

import argparse
import json
import subprocess
from collections.abc import Iterable
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from pvlab.pipeline._pages import markdown, read_text_table
from pvlab.pipeline.dependencies import command
from pvlab.report.claims import COLUMNS, EVIDENCE, PAPERS, VERDICTS, count_verdicts
from pvlab.report.project import experiments, project_root, reports_folder

KEY = ["paper", "where", "claim"]
_AUTHORS = {
    "batzelis": "Batzelis et al.: noise-scaled distance",
    "hansen": "Hansen: Sandia's module fit",
    "zaharatos": "Zaharatos: likelihood, data cloning and active subspaces",
    "ayang": "Ayang et al.: least squares",
    "dipiazza": "Di Piazza et al.: robust regression",
    "pvlab": "pvlab's own targets",
}
_INTRODUCTION = """# What held, and what did not

`make reproduce` generates this page and all that it links. Each experiment's page has its tables, figures
and claims, with the cause of each difference. [claims.csv](claims.csv) is the whole ledger, and the
[manual](../docs/pipeline.md#claims) says how its verdicts are reached. The evidence is the paper's own
inputs, a stand-in for inputs that it does not give, or other measured data."""


def _results() -> dict[str, dict[str, Any]]:
    """Read each experiment's contents.json, in the order of the notebooks."""
    results = {}
    for name, notebook in experiments().items():
        if not (file := reports_folder() / name / "contents.json").is_file():
            raise ValueError(f"{notebook.name} has no results; `dvc repro {name}` makes them")
        results[name] = json.loads(file.read_text(encoding="utf-8"))
    return results


def read_claims(reports: Path, names: Iterable[str]) -> pd.DataFrame:
    """Join the claims of the named experiments, from their folders in `reports`."""
    return pd.concat([read_text_table(reports / name / "claims.csv") for name in names], ignore_index=True)


def _tally(claims: pd.DataFrame) -> str:
    """Count the claims by evidence and verdict, as a Markdown table."""
    counts = pd.crosstab(claims["evidence"], claims["verdict"])
    present = [kind for kind in EVIDENCE if kind in counts.index]
    return markdown(counts.reindex(index=present, columns=VERDICTS, fill_value=0).reset_index())


def _index(results: dict[str, dict[str, Any]], claims: pd.DataFrame) -> str:
    """Return the text of reports/README.md: a section for each paper, with its experiments and its tally."""
    parts = [_INTRODUCTION]
    for paper, heading in _AUTHORS.items():
        pages = [
            f"- [{result['title']}]({name}/README.md). {result.get('summary', '')}".strip()
            for name, result in results.items()
            if result.get("paper", "pvlab") == paper
        ]
        own = claims[claims["paper"] == paper]
        if pages or own.size:
            parts += [f"## {heading}", "\n".join(pages), _tally(own) if own.size else ""]
    return "\n\n".join(filter(None, parts)) + "\n"


def write_summary() -> None:
    """Write ``claims.csv``, ``metrics.json`` and ``README.md`` from the results of every notebook."""
    reports, results = reports_folder(), _results()
    claims = read_claims(reports, results).reindex(columns=COLUMNS).fillna("")
    claims = claims.sort_values("paper", key=lambda papers: papers.map(PAPERS.index), kind="stable")
    if (twice := claims[claims.duplicated(KEY)]).size:
        raise ValueError(f"two experiments record the same claim: {' / '.join(twice[KEY].iloc[0])}")
    claims.to_csv(reports / "claims.csv", index=False, lineterminator="\n")

    metrics = {name: result["metrics"] for name, result in results.items() if result.get("metrics")}
    metrics["claims"] = count_verdicts(claims["verdict"])
    (reports / "metrics.json").write_text(
        json.dumps(metrics, indent=1) + "\n", encoding="utf-8", newline="\n"
    )
    (reports / "README.md").write_text(_index(results, claims), encoding="utf-8", newline="\n")


def regressions(before: pd.DataFrame, now: pd.DataFrame) -> list[str]:
    """Describe each claim that reproduced `before`, and is missing, differs or needs data `now`.

    One that has become inconclusive is not lost: other rounding sends a Markov chain down another path.
    """
    held = before.loc[before["verdict"] == "reproduced", KEY].merge(now, on=KEY, how="left")
    lost = held[~held["verdict"].isin(["reproduced", "inconclusive"])]
    outcome = lost["verdict"] + " (published " + lost["published"] + ", ours " + lost["ours"] + ")"
    return list(
        lost["paper"] + ", " + lost["where"] + ": " + lost["claim"] + ": " + outcome.fillna("missing")
    )


def check(revision: str) -> int:
    """Compare the claims with those committed at `revision`; return how many reproduced there."""
    git = ["git", "show", f"{revision}:./reports/claims.csv"]
    shown = subprocess.run(git, cwd=project_root(), capture_output=True, encoding="utf-8")
    if shown.returncode:
        raise ValueError(f"cannot read reports/claims.csv at {revision}: {shown.stderr.strip()}")
    before = read_text_table(StringIO(shown.stdout))
    if lost := regressions(before, read_text_table(reports_folder() / "claims.csv")):
        raise ValueError("\n".join([f"{len(lost)} claims no longer reproduce:", *lost]))
    return int((before["verdict"] == "reproduced").sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Join the claims and write the index of reports/.")
    parser.add_argument("--check", metavar="REV", help="only compare the claims with this git revision's")
    revision = parser.parse_args().check
    with command("summary"):
        if revision:
            print(f"None of the {check(revision)} claims that reproduced at {revision} is lost.")
        else:
            write_summary()
