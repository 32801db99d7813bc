"""Work on a dask.distributed cluster."""

import math
import os
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

from pvlab._version import __version__

T = TypeVar("T")
R = TypeVar("R")


def _timeout() -> float:
    """Return the seconds to wait for the scheduler, and for a worker when it has none."""
    text = os.environ.get("PVLAB_CLUSTER_TIMEOUT") or "15"
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"PVLAB_CLUSTER_TIMEOUT must be a positive number of seconds, not {text!r}")


def _worker_entry() -> Callable[[bytes, str], Any]:
    """Return what a worker runs. A nested function travels as code, so it can report a missing pvlab."""

    def work(payload: bytes, version: str) -> Any:
        import pickle

        try:
            import pvlab
        except ImportError:
            raise OSError("a worker of the cluster has no pvlab; install it there") from None
        if pvlab.__version__ != version:
            raise OSError(f"a worker of the cluster has pvlab {pvlab.__version__}, and this is {version}")
        function, task = pickle.loads(payload)
        return function(task)

    return work


def _result(client: Any, future: Any, address: str) -> Any:
    """Wait for a result for as long as there is a worker to compute it."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    seen = time.monotonic()
    try:
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=1)
            # The task itself may have raised TimeoutError, or a large result needs over a second to arrive.
            if future.done():
                return future.result()
            if client.status == "running" and client.nthreads():
                seen = time.monotonic()
            elif time.monotonic() - seen > _timeout():
                raise OSError(
                    f"the scheduler at {address} has had no workers for {_timeout():g} s; start one with "
                    f"`dask worker {address}`, or raise PVLAB_CLUSTER_TIMEOUT"
                )
    except KilledWorker:
        raise OSError(f"one task killed several workers at {address}; they may lack memory") from None
    except (CancelledError, CommClosedError):
        raise OSError(f"lost the connection to the scheduler at {address}") from None


def map_on_cluster(function: Callable[[T], R], tasks: Iterable[T], address: str) -> Generator[R, None, None]:
    """``map(function, tasks)`` on the workers of the scheduler at `address`.

    Results come in order. Tasks are drawn only a little ahead of them, so a stream of any length takes
    bounded memory here and on the workers. The scheduler holds each task's data until its result has
    arrived, and repeats the work of a worker that dies. Called on a worker, this runs there.
    """
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise OSError("a scheduler needs dask.distributed: install pvlab with its [cluster] extra") from None
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:  # A task that waited for other tasks could hold the last free thread.
        yield from map(function, tasks)
        return

    timeout = _timeout()
    try:
        client = distributed.Client(str(address), timeout=timeout, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    # Not `with client`, which would make it the default for the caller's own Dask work between results.
    try:
        work, window, counted = _worker_entry(), 0, -math.inf
        pending: deque[Any] = deque()
        for task in tasks:
            payload = cloudpickle.dumps((function, task))
            try:
                with warnings.catch_warnings():
                    # Dask advises scattering large data, but scattered data die with their worker.
                    warnings.filterwarnings("ignore", "Sending large graph")
                    pending.append(client.submit(work, payload, __version__, key=f"pvlab-{uuid.uuid4().hex}"))
                if client.status == "running" and time.monotonic() - counted > 1:
                    # Two tasks for each thread keep all busy. Workers come and go, so count each second.
                    window, counted = 2 * sum(client.nthreads().values()) + 2, time.monotonic()
            except (OSError, distributed.client.ClosedClientError):
                raise OSError(f"lost the connection to the scheduler at {address}") from None
            while pending and (len(pending) > window or pending[0].done()):
                yield _result(client, pending.popleft(), address)
        while pending:
            yield _result(client, pending.popleft(), address)
    finally:
        client.close()
