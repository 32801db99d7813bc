"""Run independent tasks on this process's threads, or on a dask.distributed cluster."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    """The number of threads to use: ``PVLAB_THREADS``, or else every core that is ours."""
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


def run(
    function: Callable[[T], R],
    tasks: Iterable[T],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: str | None = None,
) -> list[R]:
    """``[function(task) for task in tasks]``, in parallel and in order.

    Parameters
    ----------
    function, tasks
        Each task carries its own seed and shares no state, so that the result does not depend on
        where it ran. Local threads only gain on code that releases the GIL, as kernels do.
    workers
        Local threads; all cores by default.
    scheduler
        Address of a dask.distributed scheduler. None takes ``PVLAB_SCHEDULER``; with neither, or
        with an empty string, everything runs in this process.
    progress
        Label of a progress bar on stderr; None for no bar.
    """
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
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
