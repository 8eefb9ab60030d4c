"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, cached on disk wherever there is a place to write.

    Hand Dask a plain function that calls the kernel, never the kernel itself, which would recompile on each worker.
    """
    return _cached(function, **_OPTIONS)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array. It counts no references, and so compiles sooner."""
    return _cached(function, _nrt=False, **_OPTIONS)


def part(function: Function) -> Function:
    """Compile a part of a lean kernel. Python must not call it."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def _cached(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
