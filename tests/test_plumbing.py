"""The kernel cache and the thread pool."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pvlab import parallel

ROOT = Path(__file__).parents[1]


def test_a_cached_kernel_notices_that_its_callee_changed(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    head = "from pvlab._jit import kernel\n"
    (package / "outer.py").write_text(f"{head}from kernels.inner import g\n@kernel\ndef f(): return g()\n")
    for value in ("1", "20"):
        (package / "inner.py").write_text(f"{head}@kernel\ndef g(): return {value}\n")
        command = [sys.executable, "-c", "from kernels.outer import f; print(f())"]
        found = subprocess.check_output(command, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(ROOT)})
        assert found.decode().strip() == value


def test_tasks_come_back_in_order_and_errors_surface(monkeypatch):
    assert parallel.run(abs, range(0, -50, -1), workers=4) == list(range(50))
    with pytest.raises(ZeroDivisionError):
        parallel.run(lambda x: 1 / x, [1, 0, 2], workers=2)
    monkeypatch.setenv("PVLAB_THREADS", "many")
    with pytest.raises(ValueError, match="PVLAB_THREADS"):
        parallel.thread_count()
