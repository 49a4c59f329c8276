"""Tells the files that hubplan's commands write from a user's own, in a case's folder."""

import os
from pathlib import Path

from hubplan.harness.common.plan_files import PLAN_FILES
from hubplan.harness.importing import AS_IMPORTED, NOTES

OUTPUTS = {
    NOTES: (),
    AS_IMPORTED: (),
    "result.json": (*PLAN_FILES, "start.json", *(f"start-{name}" for name in PLAN_FILES)),
    "pandapower.json": ("pandapipes.json",),
    "results/run.json": ("results",),
    "sweep.md": ("sweep.html", "sweep.csv", "investments.csv", "figures", "tables"),
    "regret.md": ("regret.html", "regret.csv", "first-stages.csv", "investments.csv", "plans", "tables"),
    "benchmark.md": (),
}
"""A file that a command always writes, and the patterns of those beside it. Without the first, they are a user's."""
MODELS = (".mps", ".lp", ".cip")


def is_own_output(path: Path) -> bool:
    """Whether a command wrote this file, or wrote into this folder."""
    for mark, beside in OUTPUTS.items():
        folder = path.parent if any(map(path.match, (mark, *beside))) else path
        if os.path.exists(folder / mark):  # noqa: PTH110 - never raises
            return True
    return path.suffix in MODELS
