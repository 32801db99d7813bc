"""The one way in which pvlab compiles a function."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from inspect import ismodule
from pathlib import Path
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import is_jitted


class _LinkedOnly(JITCodeLibrary):
    """The code of a kernel that only other kernels call, and of which each caller links in a copy.

    numba would optimise it and make machine code of it, and do both again at each level of calls above.
    Here that is left to the kernel that Python calls.
    """

    def _optimize_final_module(self) -> None:
        if not {"_shared_module", "_final_module"} <= set(vars(self)):  # numba's own names, which may change
            return super()._optimize_final_module()
        self._shared_module = self._final_module.clone()  # What callers link in.
        for own, shared in zip(self._final_module.functions, self._shared_module.functions, strict=True):
            if not own.is_declaration:
                own.linkage, shared.linkage = "available_externally", "linkonce_odr"


class _LinkedOnlyCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


@cache
def _checksum(module: str) -> int:
    return zlib.crc32(Path(sys.modules[module].__file__ or "").read_bytes())


def _reachable(module: str, seen: set[str]) -> set[str]:
    """The package's modules that `module` imports, or takes kernels or types from, directly or not."""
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
    if options.get("no_cpython_wrapper"):
        options["pipeline_class"] = _LinkedOnlyCompiler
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
