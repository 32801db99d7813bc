"""Time and peak memory of a command, on Linux and macOS."""

import subprocess
import sys
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Usage(NamedTuple):
    seconds: float
    note: str


def measure(command: list[str]) -> Usage:
    """Run `command`; give its wall time, and its CPU time and peak resident memory as text."""
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *command], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, cpu, peak = map(float, done.stdout.split())
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Usage(seconds, f"{cpu:.1f} s of CPU, peak {megabytes:.0f} MB")
