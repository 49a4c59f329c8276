"""Compares a new run with an old one. docs/gate.md gives the reason for each threshold."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

from hubplan.formulations.core.result import relative_gap
from hubplan.harness.common.formatting import money, percent, significant
from hubplan.harness.gate.baseline import Baseline, CellMetrics
from hubplan.harness.gate.invariants import NOISE, broken_invariants

STATUS_RANK = {"certified": 3, "infeasible": 3, "feasible": 2, "rejected": 1, "no_solution": 0}
"""A cell with any other status has failed."""
DEVIATION_GROWTH, DEVIATION_NOISE_PERCENT = 1.1, 0.005
SIZE_GROWTH = 1.1
ITERATION_GROWTH, ITERATION_SLACK = 2.0, {"rounds": 5, "cuts": 200, "plans_to_first": 5}
ROOT_BOUND_FALL = 0.01
"""A share of the cost."""
SLOWDOWN, TIMED_SECONDS = 2.0, 1.0
LIMIT_SHARE = 0.2
"""A cell that needs more of its time limit might reach it on a slower machine."""


@dataclass
class GateResult:
    """`errors` are failures within the new run itself, which accepting it as the baseline cannot clear."""

    compared: int = 0
    errors: list[str] = field(default_factory=list)
    regressions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return not self.errors and not self.regressions

    def __str__(self) -> str:
        failures = [*self.errors, *self.regressions]
        counts = f"cells compared: {self.compared}; failures: {len(failures)}; warnings: {len(self.warnings)}"
        lines = [*(f"FAIL {line}" for line in failures), *(f"warn {line}" for line in self.warnings)]
        return "\n".join([*lines, f"{'Passed' if self.passed else 'Failed'}: {counts}."])


def compare(old: Baseline, new: Baseline) -> GateResult:
    before, after = _by_title(old.cells), _by_title(new.cells)
    pairs = {title: (before[title], cell) for title, cell in after.items() if title in before}
    result = GateResult(len(pairs), broken_invariants(new.cells))
    result.errors += [f"{t}: {c.status}" for t, c in after.items() if c.status not in STATUS_RANK]
    result.errors += [f"{t}: its solver failed" for t, c in after.items() if c.feasible and c.ending == "error"]
    result.regressions += [f"{t}: it is missing" for t in before if t not in after and not new.narrowed]
    result.regressions += [f"{title}: {line}" for title, pair in pairs.items() for line in _regressions(*pair)]
    result.warnings += [
        f"{name} is at version {new.versions[name]}, and was at {version}"
        for name, version in old.versions.items()
        if new.versions.get(name, version) != version
    ]
    result.warnings += [f"{title}: it is new, so it was not compared" for title in after if title not in before]
    result.warnings += [
        f"{title}: it improved from {was.status} to {now.status}"
        for title, (was, now) in pairs.items()
        if STATUS_RANK.get(now.status, -1) > STATUS_RANK.get(was.status, -1)
    ]
    result.warnings += [*_slowdowns(pairs), *near_their_limits([now for was, now in pairs.values() if was.solved])]
    return result


def objections_to_baseline(old: Baseline, new: Baseline) -> list[str]:
    """Why `new` may not replace `old`, apart from its errors: it could make the gate flaky, or narrower."""
    threaded = [f"{cell.title}: it is not on one thread" for cell in new.cells if cell.option("threads") != 1]
    partial = ["it is a part of a suite, and would replace the whole"] if new.narrowed and not old.narrowed else []
    return [*near_their_limits(new.cells), *threaded, *partial]


def near_their_limits(cells: Sequence[CellMetrics]) -> list[str]:
    return [
        f"{cell.title}: it took {cell.seconds:.1f} s, over a fifth of its limit of {cell.option('time_limit'):g} s"
        for cell in cells
        if cell.seconds and cell.seconds > LIMIT_SHARE * cell.option("time_limit")
    ]


def _by_title(cells: Sequence[CellMetrics]) -> dict[str, CellMetrics]:
    """The time limit tells cells apart only where nothing else does."""
    counts = Counter(cell.title for cell in cells)
    return {c.title + f" time_limit={c.option('time_limit'):g}" * (counts[c.title] > 1): c for c in cells}


def _regressions(old: CellMetrics, new: CellMetrics) -> Iterator[str]:
    if old.status not in STATUS_RANK or new.status not in STATUS_RANK:
        return
    if old.case_hash != new.case_hash:
        yield "its case has changed"
        return
    flipped = old.status != new.status and "infeasible" in (old.status, new.status) and STATUS_RANK[old.status] > 1
    if STATUS_RANK[new.status] < STATUS_RANK[old.status] or flipped:
        yield f"its status went from {old.status} to {new.status}"
    elif old.solved and not new.solved:
        yield f"it was solved, and now ends with {new.ending}"
    yield from _cost_changes(old, new)
    yield from _root_bound_changes(old, new)
    for name, was in old.deviations.items():
        if (now := new.deviations.get(name)) is not None and now > DEVIATION_GROWTH * was + DEVIATION_NOISE_PERCENT:
            yield f"its {name.replace('_', ' ')} deviation grew from {significant(was)}% to {significant(now)}%"
    if old.deviations and not new.deviations and new.cost is not None:
        yield "it no longer has deviations"
    if old.solved and new.solved:  # Where a limit stops a run, its counts depend on the machine.
        allowed = {name: SIZE_GROWTH * count for name, count in old.sizes.items()}
        allowed |= {name: ITERATION_GROWTH * n + ITERATION_SLACK.get(name, 0) for name, n in old.iterations.items()}
        before, after = old.sizes | old.iterations, new.sizes | new.iterations
        for name in (name for name, most in allowed.items() if after.get(name, 0) > most):
            times = f", {after[name] / before[name]:.2f} times as many" if before[name] else ""
            yield f"its {name} grew from {before[name]:,} to {after[name]:,}{times}"


def _cost_changes(old: CellMetrics, new: CellMetrics) -> Iterator[str]:
    """A solved cell's cost and bound may move only within its gap. An unsolved cell's may also improve by more."""
    upper, lower = (old.own_cost, old.own_bound) if old.lower_bound is None else (old.cost, old.lower_bound)
    gap = max(old.option("gap"), relative_gap(upper, lower) if upper is not None and lower is not None else 0)
    values = [("cost", old.cost, new.cost, 1), ("lower bound", old.lower_bound, new.lower_bound, -1)]
    if old.lower_bound is None and old.solved:
        values += [("model cost", old.own_cost, new.own_cost, 1), ("model bound", old.own_bound, new.own_bound, -1)]
    for name, was, now, worse in values:
        if was is None:
            continue
        if now is None:
            yield f"its {name} was {money(was)}, and now it has none"
            continue
        moved = abs(now - was) if old.solved else worse * (now - was)
        if moved > (gap + NOISE) * max(was, now, upper or 0) + NOISE:
            share = f" by {percent(now / was - 1)}," if was else ""
            yield f"its {name} moved{share} from {money(was)} to {money(now)}, beyond its gap of {percent(gap)}"


def _root_bound_changes(old: CellMetrics, new: CellMetrics) -> Iterator[str]:
    """A weaker relaxation still gives the right answer on a small case, so nothing else would show it."""
    if (was := old.root_bound) is None or not (old.solved and new.solved):
        return
    if new.root_bound is None:
        yield f"its root bound was {money(was)}, and now it has none"
    elif was - new.root_bound > ROOT_BOUND_FALL * (old.cost or was) + NOISE:
        yield f"its root bound fell from {money(was)} to {money(new.root_bound)}"


def _slowdowns(pairs: dict[str, tuple[CellMetrics, CellMetrics]]) -> Iterator[str]:
    """Each cell's slowdown is divided by the median slowdown, so the machine's speed cancels."""
    timed = {
        t: (a.seconds, b.seconds) for t, (a, b) in pairs.items() if a.solved and b.solved and a.seconds and b.seconds
    }
    if timed:
        typical = median(now / was for was, now in timed.values())
        for title, (was, now) in timed.items():
            if (ratio := now / was / typical) > SLOWDOWN and now > TIMED_SECONDS:
                yield f"{title}: against the other cells of its run, it takes {ratio:.1f} times as long"
