"""Expansion planning of coupled electricity and gas networks with energy hubs.

The names in `__all__` are the whole public interface. They load when first used, as the solvers are slow to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hubplan._benchmarks import benchmark, read_benchmark
    from hubplan._calls import solve, verify
    from hubplan._networks import from_pandapower
    from hubplan.cases.errors import CaseError
    from hubplan.cases.from_frames import make_case
    from hubplan.cases.loading import load_case
    from hubplan.cases.schema import Case
    from hubplan.formulations.core.result import Result, read_result

__all__ = [
    "Case",
    "CaseError",
    "Result",
    "benchmark",
    "from_pandapower",
    "load_case",
    "make_case",
    "read_benchmark",
    "read_result",
    "solve",
    "verify",
]

_MODULES = {
    "Case": "cases.schema",
    "CaseError": "cases.errors",
    "Result": "formulations.core.result",
    "benchmark": "_benchmarks",
    "from_pandapower": "_networks",
    "load_case": "cases.loading",
    "make_case": "cases.from_frames",
    "read_benchmark": "_benchmarks",
    "read_result": "formulations.core.result",
    "solve": "_calls",
    "verify": "_calls",
}

if not TYPE_CHECKING:  # Hidden, or a type checker would accept any name.

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'hubplan' has no attribute {name!r}")
        return getattr(import_module(f"hubplan.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
