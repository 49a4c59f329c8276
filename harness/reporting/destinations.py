"""Where a result goes in an output folder, so that it does not destroy a plan that is worth keeping.

It goes to the folder itself if it may replace what is there, and else to the first such subfolder attempt-1, attempt-2…
"""

import math
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from hubplan.cases.errors import CaseError
from hubplan.formulations.checkpoints import CHECKPOINT
from hubplan.formulations.core.result import FILE_NAME, Result, read_result
from hubplan.formulations.inputs.options import DEFAULTS, GIVEN_PLAN, PROBLEM_OPTIONS
from hubplan.harness.common.metrics import cost_of, has_plan
from hubplan.harness.common.plan_files import PLAN_FILES

CUT_SHORT = ("interrupted", "error", CHECKPOINT)
SAME_COST = 1e-6


def places(folder: Path) -> Iterator[Path]:
    yield folder
    yield from (folder / f"attempt-{number}" for number in count(1))


def is_result_of(folder: Path, plan: object) -> bool:
    """Whether `plan` is the path of the folder's result, or of the folder."""
    own = [path for path in (folder, folder / FILE_NAME) if path.exists()]
    return isinstance(plan, str | os.PathLike) and Path(plan).exists() and any(map(Path(plan).samefile, own))


def place_for(result: Result, folder: Path, checkpoint: Path | None = None) -> Path:
    """`checkpoint` is the place of the same solve's, which any later plan of its own replaces."""
    own = checkpoint if result.stages else None
    return next(place for place in places(folder) if place == own or _may_replace(result, place))


def make_room(result: Result, folder: Path, start: object, checkpoint: Path | None) -> tuple[Path, list[str]]:
    """The place for a solve's final result, and a note if the folder's plan was moved aside for it."""
    if not has_plan(result) and result.options["start"] == GIVEN_PLAN and is_result_of(folder, start):
        moved = _move(folder, folder / "start.json", {name: folder / f"start-{name}" for name in PLAN_FILES})
        return folder, [f"The starting plan is kept as start.json{', and its page and tables as start-*' * moved}."]
    if (place := place_for(result, folder, checkpoint)) != folder:
        return place, []
    old = _read(folder) if result.status == "feasible" and place != checkpoint else None
    if old and has_plan(old) and _same_problem(result, old) and _cheaper(old, result):
        aside = next(place for place in places(folder) if not os.path.lexists(place))
        aside.mkdir()
        _move(folder, aside / FILE_NAME, {name: aside / name for name in PLAN_FILES})
        return folder, [f"The output folder had a cheaper plan for this problem. It is now in {aside.name}."]
    return folder, []


def _move(folder: Path, result_to: Path, companions_to: dict[str, Path]) -> bool:
    """Returns whether the result had any companions."""
    (folder / FILE_NAME).replace(result_to)
    present = [name for name in PLAN_FILES if (folder / name).is_file()]
    for name, target in companions_to.items():
        if name in present:
            (folder / name).replace(target)
        else:
            target.unlink(missing_ok=True)
    return bool(present)


def _read(place: Path) -> Result | None:
    try:
        return read_result(place / FILE_NAME)
    except CaseError:
        return None


def _may_replace(new: Result, place: Path) -> bool:
    ending = new.model.status if new.model else None
    if has_plan(new) and ending not in (None, *CUT_SHORT):
        return True
    if not (place / FILE_NAME).is_file():  # The tables may be a sweep's.
        return (has_plan(new) and new.model is not None) or not any((place / name).is_file() for name in PLAN_FILES)
    if (old := _read(place)) is None:  # It may be a plan that a person wrote, or a newer release's.
        return False
    if not old.stages:
        return True
    if new.model is None and old.model:  # A verification lacks a solve's bound and history.
        return False
    if not has_plan(old):
        return bool(new.stages)
    if not has_plan(new) or new.model is None:
        return has_plan(new)
    if not _same_problem(new, old) or _cheaper(old, new):
        return False
    if ending == CHECKPOINT:
        return old.model is not None and old.model.status == CHECKPOINT
    return _cheaper(new, old) or (new.lower_bound or 0) >= (old.lower_bound or 0)


def _same_problem(one: Result, other: Result) -> bool:
    def problem(result: Result) -> tuple[object, ...]:
        last = result.fixed_until or math.inf
        built = [(made.kind, made.site, made.type, made.stage) for made in result.investments if made.stage <= last]
        held = (last, built) if result.fixed else None
        options = (result.options.get(key, getattr(DEFAULTS, key)) for key in PROBLEM_OPTIONS)  # An old one has fewer.
        return result.case_hash, result.scenario, held, *options

    return problem(one) == problem(other)


def _cheaper(one: Result, other: Result) -> bool:
    """Of two feasible plans."""
    first, second = cost_of(one) or 0.0, cost_of(other) or 0.0
    return first < second and not math.isclose(first, second, rel_tol=SAME_COST)
