"""Run independent tasks on this process's threads, or on a dask.distributed cluster."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np

from pvlab._arguments import check_count

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    """Return the number of threads to use: ``PVLAB_THREADS``, or else the cores that this process may use."""
    if text := os.environ.get("PVLAB_THREADS"):
        if not text.isdigit() or int(text) < 1:
            raise ValueError(f"PVLAB_THREADS must be a positive whole number, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover ``range(count)``."""
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def run_threads(function: Callable[[T], R], tasks: Iterable[T]) -> list[R]:
    """``[function(task) for task in tasks]`` on local threads, for work on shared arrays."""
    return run(function, tasks, scheduler="")


def in_blocks(function: Callable[..., np.ndarray], size: int, *arrays: np.ndarray) -> np.ndarray:
    """Return ``function(*arrays)``, worked out on local threads for `size` rows at a time."""
    parts = blocks(max(len(arrays[0]), 1), size)
    return np.concatenate(run_threads(lambda part: function(*(x[part] for x in arrays)), parts))


def run(
    function: Callable[[T], R],
    tasks: Iterable[T],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: str | None = None,
) -> list[R]:
    """Compute ``[function(task) for task in tasks]`` in parallel.

    Parameters
    ----------
    function : callable
        Takes one task. Local threads gain only on code that releases the GIL, as pvlab's fits do.
    tasks : iterable
        Each task should carry its own seed and share no state, so that its result does not depend on where
        it ran.
    workers : int, optional
        The number of local threads. By default there is one for each core.
    scheduler : str, optional
        The address of a dask.distributed scheduler. By default it is taken from ``PVLAB_SCHEDULER``. If that
        is not set, or if the address is empty, everything runs in this process.
    progress : str, optional
        The label of a progress bar on stderr. By default there is no bar.

    Returns
    -------
    list
        The results, in the order of the tasks.

    Examples
    --------
    >>> import numpy as np
    >>> from pvlab.parallel import run
    >>> run(lambda seed: round(np.random.default_rng(seed).normal(), 2), range(3))
    [0.13, 0.35, 0.19]
    """
    if workers is not None:
        check_count("workers", workers)
    tasks = list(tasks)
    if scheduler is None:
        scheduler = os.environ.get("PVLAB_SCHEDULER", "")
    threads = min(workers or thread_count(), len(tasks))
    with ExitStack() as stack:
        results: Any
        if scheduler:
            from pvlab.cluster import map_on_cluster

            results = map_on_cluster(function, tasks, scheduler)
        elif threads > 1:
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(function, tasks)
        else:
            results = map(function, tasks)
        if progress:
            from tqdm import tqdm

            results = tqdm(results, desc=progress, total=len(tasks), leave=False, delay=0.5)
        return list(results)
