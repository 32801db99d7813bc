"""Compiling, the cache of compiled code, kernels as plain Python, and the thread pool."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rtc_france
from devices import MODULE, NOISE

import pvlab
from pvlab import parallel
from pvlab.quantities import KEY_POINTS, PARAMETERS

ROOT = Path(__file__).parents[1]
COMMAND = "from pvlab.cli import main; main()"
COMPILING = "pvlab: compiling"

INNER = """
from pvlab._jit import kernel

@kernel(no_cpython_wrapper=True, fastmath=True)
def total(values):
    found = 0.0
    for j in range(len(values)):
        found += {factor} * values[j]
    return found
"""
OUTER = """
import math
from pvlab._jit import kernel
from kernels.inner import total

@kernel
def accumulate(values, rounds):
    for _ in range(rounds):
        values[0] = total(values)
    return values[0]

@kernel
def out_of_range(x):
    zero = 0.0
    return 1.0 / zero, zero / zero, math.log(-x), math.sqrt(-x), math.exp(1e3 * x), (1e200 * x) ** 2
"""
IMPORTS = "import numpy as np; from pvlab import _jit; from kernels.outer import *\n"
SUM = IMPORTS + "print(accumulate(np.ones(3), 1))"


@pytest.fixture
def python(tmp_path):
    """Run code in a new process with a cache of its own, beside a package of small kernels."""
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels/inner.py").write_text(INNER.format(factor=1))
    (tmp_path / "kernels/outer.py").write_text(OUTER)

    def run(code, *arguments, **variables):
        ours = {"PYTHONPATH": ROOT, "NUMBA_CACHE_DIR": tmp_path / "cache", "NUMBA_DISABLE_JIT": 0}
        env = os.environ | {name: str(value) for name, value in (ours | variables).items()}
        command = [sys.executable, "-c", code, *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr.splitlines()

    return run


def test_compiling_is_announced_once_and_repeated_only_when_a_callee_changed(python, tmp_path):
    found, (line,) = python(SUM)
    assert found == "3.0" and line.startswith(COMPILING)
    assert python(SUM) == ("3.0", [])
    (tmp_path / "kernels/inner.py").write_text(INNER.format(factor=20))
    assert python(SUM) == ("60.0", [line])


def test_an_inner_kernel_has_no_machine_code_of_its_own(python):
    """If it had, a process that compiled would run that, and one that read the cache another copy."""
    code = """
print(accumulate(np.random.default_rng(0).normal(size=1001), 1).hex())
for compiled in total.overloads.values():
    assert "define available_externally" in compiled.library.get_llvm_str()
    assert "fadd" in compiled.library.get_llvm_str() and "add" not in compiled.library.get_asm_str()
    print("checked")
"""
    (compiling, (line,)), (cached, _) = python(IMPORTS + code), python(IMPORTS + code)
    assert compiling.split() == [cached, "checked"] and line.startswith(COMPILING)


def overwritten_inside(data):
    """Damage that leaves the file's structure whole."""
    code = data.index(b"\x7fELF") if b"\x7fELF" in data else len(data) // 2
    return data[: code + 64] + bytes(64) + data[code + 128 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda data: b""), ("*.nbc", lambda data: data[:100]), ("*.nbc", overwritten_inside)],
)
def test_a_damaged_cache_is_named_and_replaced(python, tmp_path, files, damage):
    python(SUM)
    for file in (tmp_path / "cache").rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    found, (line, compiling) = python(SUM)
    assert found == "3.0" and compiling.startswith(COMPILING)
    assert "damaged" in line and "NUMBA_CACHE_DIR" in line
    assert python(SUM) == ("3.0", [])


def test_a_full_cache_is_named(python):
    pytest.importorskip("resource")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    found, (_, line) = python(no_room + SUM, PYTHONDONTWRITEBYTECODE=1)
    assert found == "3.0" and "full" in line and "NUMBA_CACHE_DIR" in line


@pytest.mark.parametrize("anywhere", [False, True])
def test_an_unwritable_cache_is_named(python, tmp_path, anywhere):
    blocked = tmp_path / ("kernels/__pycache__" if anywhere else "file")
    blocked.touch()  # Not even an administrator can make a folder in a file.
    found, (line, _) = python(SUM, NUMBA_CACHE_DIR=blocked, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert found == "3.0" and "unwritable" in line and "NUMBA_CACHE_DIR" in line


def test_plain_python_gives_inf_and_nan_where_compiled_code_does(python):
    found = python(IMPORTS + "print(*out_of_range(1.0))", NUMBA_DISABLE_JIT=1)
    assert found == ("inf nan nan nan inf inf", [])


def test_a_long_job_is_compiled_and_starts_again_from_its_own_arguments(python):
    code = """
_jit._UNCOMPILED_SECONDS = 1.0
with _jit.uncompiled_if_quick():
    print(accumulate(np.ones(2), 10), len(accumulate.signatures))
    print(accumulate(np.ones(2), 10**7), len(accumulate.signatures))
"""
    found, (line,) = python(IMPORTS + code)
    assert found.split() == ["11.0", "0", "10000001.0", "1"] and line.startswith(COMPILING)


def assert_same_fits(plain, compiled):
    for name in (*PARAMETERS, *KEY_POINTS):
        error = compiled[f"{name}_stderr"].values
        assert (np.abs(plain[name].values - compiled[name].values) < 1e-3 * error).all(), name
        np.testing.assert_allclose(plain[f"{name}_stderr"], error, rtol=1e-3)
    for name in ("flags", "noise_method", "points_left_out", "stderr_widened"):
        assert plain[name].values.tolist() == compiled[name].values.tolist()


def test_the_first_fit_of_a_small_file_compiles_nothing(python, tmp_path):
    np.savetxt(tmp_path / "cell.csv", np.c_[rtc_france.VOLTAGE, rtc_france.CURRENT], delimiter=",")
    _, said = python(COMMAND, "fit", "cell.csv", "-o", "fits.nc")
    assert COMPILING not in "".join(said) and not list((tmp_path / "cache").rglob("*.nbc"))
    compiled = pvlab.fit_curves(pvlab.read_curves(tmp_path / "cell.csv"))
    assert_same_fits(pvlab.load(tmp_path / "fits.nc"), compiled)


def test_fit_and_screening_run_for_a_debugger(python, tmp_path):
    curves = pvlab.simulate(*MODULE, curves=3, points=50, seed=0, **NOISE)
    curves.current[1, 20] *= 0.9
    curves.current[2] *= 1 + 1e-3 * np.sin(np.arange(50) / 4)
    pvlab.save(curves, tmp_path / "curves.nc")
    code = """
import sys, pvlab
entered = set()
sys.settrace(lambda frame, *_: entered.add(frame.f_code.co_name))
pvlab.save(pvlab.fit_curves(pvlab.load("curves.nc")), "fits.nc")
print("minimise" in entered)
"""
    assert python(code, NUMBA_DISABLE_JIT=1) == ("True", [])
    compiled = pvlab.fit_curves(curves)
    assert compiled.points_left_out[1] == 1 and compiled.stderr_widened[2]
    assert_same_fits(pvlab.load(tmp_path / "fits.nc"), compiled)


def test_tasks_come_back_in_order_and_errors_surface(monkeypatch):
    assert parallel.run(abs, range(0, -50, -1), workers=4) == list(range(50))
    with pytest.raises(ZeroDivisionError):
        parallel.run(lambda x: 1 / x, [1, 0, 2], workers=2)
    monkeypatch.setenv("PVLAB_THREADS", "many")
    with pytest.raises(ValueError, match="PVLAB_THREADS"):
        parallel.thread_count()
