"""Rerun the ledger on other seeds: ``python -m pvlab.pipeline.seeds 1 2 3``.

Each number is added to every ``seed`` of params.yaml, in a copy of the project that shares its measured
data. The command fails if a verdict moves between "reproduced" and "differs", or a claim comes or goes.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pvlab import parallel
from pvlab.pipeline.dependencies import command
from pvlab.pipeline.summary import KEY, read_claims
from pvlab.report.project import experiments, project_root, read_params, reports_folder


def shifted(params: Any, offset: int) -> Any:
    """Return `params` with `offset` added to every ``seed``."""
    if not isinstance(params, dict):
        return params
    return {key: value + offset if key == "seed" else shifted(value, offset) for key, value in params.items()}


def _run(module: str, name: str, folder: Path, threads: int) -> None:
    """Run one stage in the copy of the project that lies in `folder`."""
    environment = os.environ | {"PVLAB_REPORTS": str(folder / "reports"), "PVLAB_THREADS": str(threads)}
    program = [sys.executable, "-m", f"pvlab.pipeline.{module}", name]
    done = subprocess.run(program, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(done.stderr.strip().rpartition("\n")[2])


def rerun(offset: int, names: list[str]) -> pd.DataFrame:
    """Return the claims of the named experiments, with every seed moved by `offset`."""
    root, params = project_root(), read_params()
    random = [file.stem for file in root.glob("data/synthetic/*.nc") if "seed" in params.get(file.stem, ())]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for part in ("notebooks", "data"):
            shutil.copytree(root / part, folder / part, ignore=shutil.ignore_patterns("raw"))
        (folder / "params.yaml").write_text(json.dumps(shifted(params, offset)), encoding="utf-8")
        threads = max(parallel.thread_count() // len(names), 1)
        for module, tasks in (("synthetic", random), ("runner", names)):
            parallel.run_threads(partial(_run, module, folder=folder, threads=threads), tasks)
        return read_claims(folder / "reports", names)


def compare(ledgers: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the claims whose verdict is not the same in every ledger, and whether each ``flips``."""
    verdicts = pd.DataFrame({name: rows.set_index(KEY)["verdict"] for name, rows in ledgers.items()})
    moved = verdicts.fillna("missing").loc[lambda table: table.nunique(axis=1) > 1]
    contradicted = (moved == "reproduced").any(axis=1) & (moved == "differs").any(axis=1)
    comes_and_goes = (moved == "missing").any(axis=1)
    return moved.assign(flips=contradicted | comes_and_goes)


def _report(offsets: list[int], names: list[str]) -> int:
    """Print the claims whose verdict changes with the seed, and return how many flip."""
    ledgers = {"reports": read_claims(reports_folder(), names)}
    for offset in offsets:
        ledgers[f"+{offset}"] = rerun(offset, names)
        print(f"+{offset}:", ledgers[f"+{offset}"]["verdict"].value_counts().to_dict(), flush=True)
    moved = compare(ledgers)
    for key, row in moved.iterrows():
        print("FLIPS" if row["flips"] else "moves", " / ".join(key))
        for name, rows in ledgers.items():
            found = rows.set_index(KEY).reindex([key]).fillna("").iloc[0]
            print(f"    {name}: {row[name]}, {found['ours']}", found["mc_error"] and f"± {found['mc_error']}")
    flips = int(moved["flips"].sum())
    print(f"Of {len(ledgers['reports'])} claims, {len(moved)} change verdict and {flips} flip.")
    return flips


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rerun the claims on other seeds, after `dvc repro`.")
    parser.add_argument("offsets", type=int, nargs="+", metavar="OFFSET", help="added to every seed")
    parser.add_argument("--only", nargs="+", metavar="NAME", choices=experiments(), help="these experiments")
    arguments = parser.parse_args()
    with command("seeds"):
        sys.exit(1 if _report(arguments.offsets, arguments.only or list(experiments())) else 0)
