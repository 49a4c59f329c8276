"""The decorators that compile the Numba kernels."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from hubplan.formulations.model.parameters import equipment

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (`_nrt`) is off. It would cost more than their arithmetic.
SETTINGS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def entry_point(function: Function) -> Function:
    """A kernel that Python calls."""
    return _compiled(function)


def kernel(function: Function) -> Function:
    """A kernel that only other kernels call."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A `kernel` so small that passing its arrays would cost more than its work."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def merged(function: Function) -> Function:
    """A part of one kernel that calls large ones. Compiled by itself, it would have LLVM optimise them once more."""
    return _compiled(function, inline="always")


def _compiled(function: Function, **settings: bool | str) -> Function:
    """Numba caches beside the source, or in the user's cache folder if the install is read-only."""
    # Numba's cache notices changes to a kernel's own file only, so the name carries a digest of all of them.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)).parent)}"
    compile_: Any = numba.njit
    try:
        return cast(Function, compile_(function, cache=True, **SETTINGS, **settings))
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return cast(Function, compile_(function, **SETTINGS, **settings))


@cache
def _digest(folder: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources_of(folder))).hexdigest()[:8]


def sources_of(folder: Path) -> list[Path]:
    """A folder's kernels and arrays, and what they use from elsewhere."""
    own = (path for path in folder.glob("*.py") if path.stem == "arrays" or __name__.encode() in path.read_bytes())
    return [Path(__file__), Path(equipment.__file__), *sorted(own)]
