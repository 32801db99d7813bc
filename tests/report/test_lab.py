"""``make lab`` serves the whole project, so that the manual and an export can be reached."""

import json
import os
import posixpath
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import pvlab
from pvlab.report.workbench import Workbench

ROOT = Path(__file__).parents[2]


@pytest.fixture
def project(tmp_path):
    """The files of a fresh clone. Only the two steps that need a network are stood in for.

    `make setup` counts as done, with this Python's programs, and DVC fails to download the example curves.
    """
    tracked = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, capture_output=True, text=True)
    if tracked.returncode:
        pytest.skip("needs a clone")
    for name in filter(None, tracked.stdout.split("\0")):
        if (ROOT / name).is_file():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(ROOT / name, tmp_path / name)
    (programs := tmp_path / ".venv" / "bin").mkdir(parents=True)
    (programs / "jupyter").symlink_to(Path(sys.executable).with_name("jupyter"))
    (programs / "dvc").write_text("#!/bin/sh\nexit 1\n")
    (programs / "dvc").chmod(0o755)
    (tmp_path / ".venv" / "installed").touch()
    return tmp_path


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("make"), reason="needs make and a shell")
def test_make_lab_reaches_the_manual_and_an_export(project, monkeypatch):
    pvlab.save(pvlab.simulate(5.0, 5e-9, 0.3, 300.0, 1.05, sigma_i=1e-3), project / "sweep.nc")
    monkeypatch.chdir(project / "notebooks")
    Workbench("sweep.nc")._buttons["Save"].click()

    flags = "LAB_FLAGS=--no-browser --allow-root --ip=127.0.0.1 --port=0 --LabApp.extension_manager=readonly"
    env = os.environ | {f"JUPYTER_{name}_DIR": str(project / ".jupyter") for name in ("CONFIG", "RUNTIME")}
    command = ["make", "lab", flags]
    with subprocess.Popen(command, cwd=project, env=env, start_new_session=True) as lab:
        try:
            deadline = time.monotonic() + 120
            while not (opened := list(project.glob(".jupyter/jpserver-[0-9]*-open.html"))):
                assert lab.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            server = json.loads(Path(str(opened[0]).replace("-open.html", ".json")).read_text())

            def fetch(name):
                address = f"{server['url']}files/{name}?token={server['token']}"
                with build_opener(ProxyHandler({})).open(address, timeout=60) as answer:
                    return answer.read().decode()

            link = re.search(r"\[The manual\]\((.*?)\)", fetch("notebooks/00_workbench.ipynb"))[1]
            assert fetch(posixpath.normpath(f"notebooks/{link}")).startswith("# The workbench")
            for name in "params.yaml", "reports/workbench/contents.json":
                assert fetch(name) == (ROOT / name).read_text(encoding="utf-8")
            assert "resistance_series" in fetch("fits.csv")
        finally:
            os.killpg(lab.pid, signal.SIGKILL)
