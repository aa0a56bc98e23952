"""The one wrapper around Numba's compiler. It owns the options and the disk cache."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numba
from numba.core import event

Function = Callable[..., Any]

# Casts for compiled code, whose integers are all annotated as `int`, whatever their width.
u32: Any = numba.uint32
u64: Any = numba.uint64


@functools.cache
def _fingerprint(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    # No fast-math: every processor must round alike. No GIL: a worker must keep answering.
    return numba.njit(nogil=True, error_model="numpy", **options)(function)


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    The function must be at module level and take no functions as arguments, or the cache misses.
    """
    # Numba does not notice a change in a callee in another file. It names cache files after the
    # function, so a name that carries a hash of the whole folder makes any such change a miss.
    function.__qualname__ += "_" + _fingerprint(Path(inspect.getfile(function)).parent)
    try:
        return _compile(function, cache=True)
    except RuntimeError:  # Nowhere to write: compile once per process.
        return _compile(function)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, and counts no references."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=False)


def inline(function: Function) -> Function:
    """Like `inner`, for the body of a loop: it is always merged into its caller."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


class _Listener(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._pending = [callback]

    def on_start(self, _: event.Event) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def on_compile(callback: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within the context, call back once if anything has to be compiled. A cache hit does not count."""
    return event.install_listener("numba:compile", _Listener(callback))
