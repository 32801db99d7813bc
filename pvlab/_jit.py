"""The one way in which pvlab compiles a function."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from inspect import ismodule
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted


@cache
def _checksum(module: str) -> int:
    return zlib.crc32(Path(sys.modules[module].__file__ or "").read_bytes())


def _reachable(module: str, seen: set[str]) -> set[str]:
    """The modules of its own package that `module` imports, or takes kernels or types from, directly or not."""
    for value in list(vars(sys.modules[module]).values()):
        compiled_in = is_jitted(value) or isinstance(value, type)
        home = value.__module__ if compiled_in else value.__name__ if ismodule(value) else None
        if home and home not in seen and home.partition(".")[0] == module.partition(".")[0]:
            seen.add(home)
            _reachable(home, seen)
    return seen


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba: cached on disk, free of the GIL, dividing by zero as numpy does.

    Use as ``@kernel`` or ``@kernel(inline="always")``.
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
