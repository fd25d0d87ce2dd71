"""How every kernel is compiled: no fast-math, no interpreter lock, cached on disk if possible."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINED = OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
SUBROUTINE = OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}


def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).with_name("kernels").glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


_DIGEST = _digest_of_kernels()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    # Numba's cache notices an edit to the function's own file only. The name is part of the
    # cache's key, so the digest keeps a kernel from outliving a change to what it calls.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **OPTIONS, **options)(function)
    except RuntimeError:  # no folder to cache in: a read-only install without a home
        return numba.njit(**OPTIONS, **options)(function)


def in_place_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its slices."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into its callers, so that their loops can be vectorised."""
    return numba.njit(**INLINED)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a loop that only kernels call. It cannot allocate, and counts no references."""
    return numba.njit(**SUBROUTINE)(function)
