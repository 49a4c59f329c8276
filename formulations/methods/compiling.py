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


def _compiled(function: Function, **settings: bool) -> Function:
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
    """Of a folder's kernels and arrays, and of what they use from elsewhere."""
    sources = {
        path: path.read_bytes() for path in (Path(__file__), Path(equipment.__file__), *sorted(folder.glob("*.py")))
    }
    used = (
        source
        for path, source in sources.items()
        if path.parent != folder or path.stem == "arrays" or __name__.encode() in source
    )
    return hashlib.sha256(b"".join(used)).hexdigest()[:8]
