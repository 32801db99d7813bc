"""What the benchmarks share: a stopwatch, the thread count and the table."""

import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd


def best_of(function: Callable[[], object], repeats: int = 3) -> float:
    """The least wall time in seconds, so that compilation and a busy moment do not count."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            function()
        times.append(time.perf_counter() - began)
    return min(times)


def one_thread() -> AbstractContextManager[Any]:
    """Keep pvlab to one thread, as the peers are."""
    return patch.dict(os.environ, PVLAB_THREADS="1")


def tabulate(rows: list[tuple[str, str, float, str]]) -> pd.DataFrame:
    """Rows of (case, contender, seconds, note), with each time's ratio to the first in its case."""
    table = pd.DataFrame(rows, columns=["case", "contender", "seconds", "note"])
    table.insert(3, "ratio", table["seconds"] / table.groupby("case")["seconds"].transform("first"))
    return table
