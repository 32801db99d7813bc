"""What the data stages share: their folders, and how one is run with its section of params.yaml."""

import argparse
import inspect
from collections.abc import Callable, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pvlab.io.storage.store import save
from pvlab.pipeline.dependencies import command
from pvlab.report.project import project_root, read_params

RAW, EXTERNAL, SYNTHETIC = Path("data/raw"), Path("data/external"), Path("data/synthetic")

# Each stage is a function of the keys in its section. It writes its own file, or returns a synthetic set.
Stages = Mapping[str, Callable[..., Any]]


def check_keys(function: Callable[..., Any], name: str, section: Any, *given: Any) -> None:
    """Refuse the section `name` of params.yaml unless its keys are the function's remaining arguments."""
    try:
        inspect.signature(function).bind(*given, **section)
    except TypeError as error:
        raise ValueError(f"section {name!r} of the parameters: {error}") from None


def run_stage(stages: Stages, name: str, section: dict[str, Any]) -> None:
    """Run one of the stages with its section of params.yaml."""
    check_keys(stages[name], name, section)
    for key in {"curves", "points"} & set(section):
        if not all(isinstance(x, int) and x > 1 for x in np.ravel(section[key]).tolist() or [0]):
            raise ValueError(f"{key} must be whole and at least 2, not {section[key]!r}")
    for folder in (RAW, EXTERNAL, SYNTHETIC):
        folder.mkdir(parents=True, exist_ok=True)
    if isinstance(made := stages[name](**section), xr.Dataset):
        save(made.assign_attrs(options=section), SYNTHETIC / f"{name}.nc")


def main(stages: Stages) -> None:
    """Run the stage that the command line names."""
    parser = argparse.ArgumentParser(description="Obtain, convert or simulate one data set.")
    parser.add_argument("name", choices=stages)
    parser.add_argument("--params", type=Path, help="a file to read in place of params.yaml")
    arguments = parser.parse_args()
    with command(arguments.name):
        section = read_params(arguments.params).get(arguments.name) or {}
        with chdir(project_root()):
            run_stage(stages, arguments.name, section)
