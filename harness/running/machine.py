"""The hardware and software that a cell runs on. Nothing here names a host, a user or a path."""

import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata, util
from pathlib import Path

import psutil

from hubplan.formulations.model.registry import plugin_entry_points
from hubplan.harness.running.jobs import Machine, digest

PINNED = ("highspy", "pyscipopt", "pyomo", "numpy", "scipy", "numba")
"""The packages whose versions can change what a solve returns."""
SOLVING = ("cases", "formulations", "harness.running.growth", "harness.running.child", "harness.running.work")
"""The modules of hubplan whose source can change what a job returns."""


def solver_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in PINNED}


def this_machine() -> Machine:
    return Machine(
        system=f"{platform.system()} {platform.machine()}",
        processor=_field("/proc/cpuinfo", "model name") or platform.processor() or "unknown processor",
        cores=os.cpu_count() or 1,
        memory_gb=round(psutil.virtual_memory().total / 1e9),
        versions={"hubplan": metadata.version("hubplan"), "python": platform.python_version()} | solver_versions(),
    )


def peak_megabytes() -> float:
    """This process's peak resident memory. Linux's `ru_maxrss` would count its parent's memory too."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    if held := _field("/proc/self/status", "VmHWM"):
        return int(held.split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


@cache
def code_digest(formulation: str) -> str:
    """A digest of the code that solves this formulation. Reporting is left out, so changing it makes no cell stale."""
    entries = plugin_entry_points().get(formulation, [])
    packages = [entry.module.rpartition(".")[0] or entry.module for entry in entries]
    releases = [entry.dist.version for entry in entries if entry.dist]
    modules = [*(f"hubplan.{module}" for module in SOLVING), *packages]
    return digest(solver_versions(), releases, list(map(_source_digest, modules)))


@cache
def _source_digest(module: str) -> str:
    spec, total = util.find_spec(module), hashlib.sha256()
    assert spec is not None, "it is hubplan's own, or a plug-in that has been loaded"
    files: Iterable[Path] = [Path(spec.origin or "")]
    if folders := spec.submodule_search_locations:
        files = sorted(file for folder in folders for kind in ("*.py", "*.opt") for file in Path(folder).rglob(kind))
    for file in files:
        total.update(file.read_bytes().replace(b"\r\n", b"\n") if file.is_file() else b"")
    return total.hexdigest()


def _field(file: str, name: str) -> str | None:
    try:
        found = re.search(rf"^{name}\s*:\s*(.+)$", Path(file).read_text(errors="replace"), re.MULTILINE)
    except OSError:
        return None
    return found[1].strip() if found else None
