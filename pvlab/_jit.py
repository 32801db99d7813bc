"""The one way in which pvlab compiles a function."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted


@cache
def _checksum(module: str) -> int:
    return zlib.crc32(Path(sys.modules[module].__file__ or "").read_bytes())


def _reachable(module: str, seen: set[str]) -> set[str]:
    """Names of the modules whose kernels `module` imports, directly or not."""
    for value in list(vars(sys.modules[module]).values()):
        if is_jitted(value) and value.__module__ not in seen:
            seen.add(value.__module__)
            _reachable(value.__module__, seen)
    return seen


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba: cached on disk, free of the GIL, dividing by zero as numpy does.

    Use as ``@kernel`` or ``@kernel(inline="always")``. Import other kernels by name, so that the
    cache sees them.
    """
    if function is None:
        return partial(kernel, **options)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the home folder is writable.
        return numba.njit(**options)(function)
    # numba stamps a cache entry with the function's own file alone, and would go on running the
    # old code of a kernel imported from a file that has changed since.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        others = _reachable(function.__module__, {function.__module__}) - {function.__module__}
        index._source_stamp = (index._source_stamp, *map(_checksum, sorted(others)))
    return compiled
