"""Where the project's files are, and what params.yaml says."""

import os
from pathlib import Path
from typing import Any


def project_root() -> Path:
    """Return the nearest folder that holds params.yaml, since JupyterLab starts kernels in notebooks/."""
    here = Path.cwd()
    return next((folder for folder in (here, *here.parents) if (folder / "params.yaml").is_file()), here)


def reports_folder() -> Path:
    """Return ``reports/`` in the project, or the folder that ``PVLAB_REPORTS`` names."""
    return project_root() / os.environ.get("PVLAB_REPORTS", "reports")


def read_params(path: Path | None = None) -> dict[str, Any]:
    """Read params.yaml as DVC does: as YAML 1.2, in which ``1e-6`` is a number."""
    from ruamel.yaml import YAML, YAMLError

    path = path or project_root() / "params.yaml"
    try:
        params = YAML(typ="safe", pure=True).load(path)
    except YAMLError as error:
        raise ValueError(f"{path.name} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(params, dict):
        raise ValueError(f"{path.name} must hold one section a stage")
    return params


def read_section(name: str, path: Path | None = None) -> dict[str, Any]:
    """Read one stage's section of params.yaml."""
    section = read_params(path).get(name)
    if not isinstance(section, dict):
        raise ValueError(f"{path or 'params.yaml'} has no section {name!r}")
    return section


def experiments() -> dict[str, Path]:
    """Return each experiment's name and notebook, in the order of the notebooks."""
    return {path.stem[3:]: path for path in sorted((project_root() / "notebooks").glob("[0-9][0-9]_*.ipynb"))}


def notebook_path(name: str) -> Path:
    """Find the notebook of an experiment: ``notebooks/NN_<name>.ipynb``."""
    found = sorted((project_root() / "notebooks").glob(f"[0-9][0-9]_{name}.ipynb"))
    if len(found) != 1:
        raise ValueError(f"expected one notebook notebooks/NN_{name}.ipynb, found {len(found)}")
    return found[0]
