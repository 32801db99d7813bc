"""The one way in which pvlab compiles a function: `kernel`.

A kernel is a numba function with three additions:

- Its cache on disk notices changes in the kernels that it calls, and never fails a calculation.
- It can run as plain Python, with the same arithmetic. It does so under ``NUMBA_DISABLE_JIT=1``, for a
  debugger, and within `uncompiled_if_quick`, which spares a small job the wait for the compiler.
- The first one to be compiled says so, through the logger ``pvlab``, which by default writes to stderr.

numba has no public way to replace a function's cache or to postpone its optimisation. `_Cache`, `_Kernel`
and `_LinkedOnly` therefore extend its classes, and tests/test_plumbing.py checks that each is in force.
"""

import logging
import math
import pickle
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from inspect import ismodule
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.extending import is_jitted

# The CPU time in s that kernels may take as plain Python. A job that needs more is worth compiling for,
# which takes about ten times as long, but only once.
_UNCOMPILED_SECONDS = 3.0
# Arguments of more bytes than this (some 5,000 readings) have no chance of finishing in that time.
_UNCOMPILED_BYTES = 500_000

# Python's `math` raises an error where compiled code, like numpy, returns inf or NaN.
_NUMPY_MATH = SimpleNamespace(**vars(math))
for _name in ("exp", "expm1", "hypot", "log", "log1p", "sqrt"):
    setattr(_NUMPY_MATH, _name, getattr(np, _name))

config: Any = numba.config  # It makes its names on import, where a type checker cannot see them.
_said: set[str] = set()
# While any CPU time is `left`, a kernel that is not in the cache runs as plain Python, until the `deadline`.
# Only such runs use it up: the imports of a first run can take seconds too.
_allowance = SimpleNamespace(left=0.0, deadline=0.0)


def _say_once(topic: str, message: str) -> None:
    if topic not in _said:
        _said.add(topic)
        logging.getLogger("pvlab").warning("pvlab: %s", message)


def _cache_failed(cause: str) -> None:
    remedy = "Results are not affected. If this recurs, set NUMBA_CACHE_DIR to a folder that you can write to"
    _say_once("cache", f"the cache of compiled code {' '.join(cause.split())}. {remedy}.")


class _NotCached(Exception):
    """Raised in place of compiling a kernel that may run as plain Python."""


class _Checksummed(CompileResultCacheImpl):
    """Machine code with a checksum. Damaged code would crash the process, or give wrong numbers."""

    def reduce(self, compiled: Any) -> tuple[bytes, int]:
        data = dumps(super().reduce(compiled))
        return data, zlib.crc32(data)

    def rebuild(self, context: Any, stored: tuple[bytes, int]) -> Any:
        data, checksum = stored
        if zlib.crc32(data) != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(context, pickle.loads(data))


class _Files(FunctionCache):
    _impl_class = _Checksummed


class _Cache(NullCache):
    """A kernel's cache on disk, whose every failure costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @cached_property
    def files(self) -> Any:
        try:
            files = _Files(self.function)
        except RuntimeError:
            _cache_failed("is unwritable, both beside the package and in the user's cache folder")
            return NullCache()
        if config.CACHE_DIR and not Path(files.cache_path).is_relative_to(config.CACHE_DIR):
            _cache_failed(f"is unwritable in {config.CACHE_DIR}, and is kept in {files.cache_path} instead")
        return files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if compiled := self.files.load_overload(signature, context):
                return compiled
        except Exception as error:  # Unpickling a damaged file can raise anything.
            _cache_failed(f"in {self.files.cache_path} is damaged or unreadable ({error})")
            with suppress(OSError):
                self.files.flush()
        if _allowance.left > 0:
            raise _NotCached
        _say_once("compiling", "compiling for this computer, once. This can take half a minute.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self.files.save_overload(signature, compiled)
        except Exception as error:  # Saving reads the index first, which may be damaged.
            _cache_failed(f"in {self.files.cache_path} is full or unwritable ({error})")


class _LinkedOnly(JITCodeLibrary):
    """The code of a kernel that only other kernels call, and of which each caller links in a copy.

    numba would optimise it and make machine code of it, and do both again at each level of calls above.
    That is slow, and the process that compiled would run other copies than one that read the cache, with
    sums in another order. Here both steps are left to the kernel that Python calls.
    """

    def _optimize_final_module(self) -> None:
        if not {"_shared_module", "_final_module"} <= set(vars(self)):  # numba's own names, which may change
            _say_once("linking", "with this version of numba, the last digits may differ after compiling.")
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


def _as_compiled(value: Any, arrays: list[np.ndarray]) -> Any:
    """Make a value behave in plain Python as it does in compiled code, and add its arrays to `arrays`.

    A numpy float can be divided by zero, and a numpy record has its fields as attributes.
    """
    if isinstance(value, tuple):
        items = [_as_compiled(item, arrays) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return value.view((np.record, value.dtype)) if value.dtype.names else value
    return np.float64(value) if isinstance(value, float) else value


class _Kernel(CPUDispatcher):
    """A numba function that can also run as plain Python."""

    @cached_property
    def _plain(self) -> Callable[..., Any]:
        """A copy of the Python function that calculates with numpy's floats, and calls kernels uncompiled."""
        code, names = self.py_func.__code__, dict(self.py_func.__globals__)
        for name, value in names.items():
            names[name] = value._call_plain if isinstance(value, _Kernel) else _as_compiled(value, [])
        names.update(math=_NUMPY_MATH, float=np.float64)
        code = code.replace(co_consts=_as_compiled(code.co_consts, []))
        return FunctionType(code, names, None, self.py_func.__defaults__, self.py_func.__closure__)

    def _call_plain(self, *args: Any, **keywords: Any) -> Any:
        if not config.DISABLE_JIT and time.process_time() > _allowance.deadline:
            raise TimeoutError
        return self._plain(*args, **keywords)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        if config.DISABLE_JIT:
            with np.errstate(all="ignore"):
                return self._plain(*_as_compiled(args, []), **keywords)
        try:
            return super().__call__(*args, **keywords)
        except _NotCached:
            return self._plain_or_compiled(args, keywords)

    def _plain_or_compiled(self, args: tuple, keywords: dict[str, Any]) -> Any:
        """Run as plain Python within the allowance. Failing that, end the allowance and compile."""
        arrays: list[np.ndarray] = []
        plain_args = _as_compiled(args, arrays)
        if sum(array.nbytes for array in arrays) <= _UNCOMPILED_BYTES:
            before = [(array, array.copy()) for array in arrays if array.flags.writeable]
            _allowance.deadline = time.process_time() + _allowance.left
            # It may run out of time, or Python may refuse something that compiled code allows.
            with suppress(Exception), np.errstate(all="ignore"):
                found = self._plain(*plain_args, **keywords)
                _allowance.left = min(_allowance.left, _allowance.deadline - time.process_time())
                return found
            for array, values in before:  # Kernels write to their arguments.
                array[...] = values
        _allowance.left = 0.0
        return super().__call__(*args, **keywords)


@contextmanager
def uncompiled_if_quick() -> Iterator[None]:
    """Run the kernels that are not in the cache as plain Python, and compile them only if that takes long.

    The last digits of a result then depend on the state of the cache. So this is for a command that does
    one job and ends, and not for a session, in which the same call must give the same result twice.
    """
    _allowance.left = _UNCOMPILED_SECONDS
    try:
        yield
    finally:
        _allowance.left = 0.0


@cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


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

    Use as ``@kernel``, or with options of ``numba.njit`` as ``@kernel(inline="always")``.
    """
    if function is None:
        return partial(kernel, **options)
    # numba watches the function's own file alone, and would go on running the old code of a kernel from
    # another file. It names the cache's files after the function, so that name gets a checksum of them all.
    modules = sorted(_reachable(function.__module__, {function.__module__}))
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(_source, modules))):08x}"
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    compiler = _LinkedOnlyCompiler if options.get("no_cpython_wrapper") else Compiler
    compiled: Any = _Kernel(function, targetoptions=options, pipeline_class=compiler)
    compiled._cache = _Cache(function)
    return compiled
