"""What a run shows, in sentences: which formulation is accurate, which is fast, and whose plans physics rejects."""

from collections.abc import Iterator, Sequence

from hubplan.cases.grouping import grouped
from hubplan.cases.wording import counted
from hubplan.harness.common.formatting import percent, significant
from hubplan.harness.common.metrics import cost_of, has_plan
from hubplan.harness.reporting.cells import Cells, CellSummary, bound_from
from hubplan.harness.reporting.charts.accuracy import by_formulation, largest_deviation
from hubplan.harness.reporting.formats.document import Block, BulletList, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.ranking import Approaches, leads

EXACT_PERCENT = 0.01
"""Below this, a ranking would be of the solvers' tolerances."""


def findings(cells: Cells) -> Iterator[Block]:
    yield Heading("Findings")
    yield BulletList([line for find in (_accuracy, _speed, _rejected, _proofs, _consistency) for line in find(cells)])


def outcomes(cells: Cells) -> Iterator[Block]:
    yield Paragraph("Each formulation and method, over its runs with the usual options:")
    rows: list[Sequence[object]] = [
        (approach, bound_from(own), len(own), *_counts(own))
        for approach, own in grouped(cells.comparable, lambda cell: cell.approach).items()
    ]
    rows += [(" ".join(pair), "not applicable", *[""] * 6) for pair in cells.manifest.not_applicable]
    counts = ["Problems", "Solved", "Certified", "Rejected", "No answer", "Widest gap"]
    yield ReportTable("summary", ["Formulation and method", "Bound from", *counts], rows, 2)


def faults(cells: Cells) -> Iterator[str]:
    """What a reader must know before any figure."""
    yield from (f"Inconsistent: {line}." for line in cells.inconsistencies)
    if failed := sum(outcome.failed for outcome in cells.run.outcomes.values()):
        yield f"{counted(failed, 'cell')} failed: see below."


def formulations_under(cells: Cells, method: str) -> Approaches:
    """Those whose own equations it solves."""
    own = (cell for cell in cells.comparable if cell.method == method and cell.own_equations and cell.outcomes)
    return grouped(own, lambda cell: cell.formulation)


def _counts(cells: Sequence[CellSummary]) -> tuple[object, ...]:
    results = [cell.result for cell in cells if cell.result]
    statuses = [result.status for result in results]
    gaps = [result.certified_gap for result in results if has_plan(result)]
    widest = "no bound" if None in gaps else percent(max(filter(None, gaps), default=0 if gaps else None))
    planless = len(cells) - sum(result.exact is not None for result in results) - statuses.count("infeasible")
    return sum(c.solved for c in cells), statuses.count("certified"), statuses.count("rejected"), planless, widest


def _accuracy(cells: Cells) -> Iterator[str]:
    """Compares the problems on which every formulation has a solution, or all problems if there is none."""
    found = by_formulation(cells)
    shared = [p for p in cells.problems if all(any(c.problem == p for c in own) for own in found.values())]
    largest = {}
    for name, own in found.items():
        results = [c.result for c in own if c.result and (c.problem in shared or not shared)]
        largest[name] = (
            max(largest_deviation(result.initial_deviations) for result in results),
            max(largest_deviation(result.deviations) for result in results),
        )
    groups: dict[str, list[str]] = {}
    for name, (first, last) in sorted(largest.items(), key=lambda item: item[1]):
        refined = f", and {_deviation(last)} once refined" * (_deviation(last) != _deviation(first))
        groups.setdefault(_deviation(first) + refined, []).append(name)
    if groups:
        problems = counted(len(shared), "problem")
        where = f"on the {problems} that all have a plan for" if shared else "each in its own runs"
        ranking = "; ".join(f"{', '.join(names)}: {text}" for text, names in groups.items())
        yield f"Accuracy. Closest to exact physics first, by the largest deviation in any quantity {where}: {ranking}."


def _deviation(percent_off: float) -> str:
    return f"under {EXACT_PERCENT}%" if percent_off < EXACT_PERCENT else f"{significant(percent_off)}%"


def _speed(cells: Cells) -> Iterator[str]:
    """Formulations are ranked under one method, and methods for one formulation."""
    for method in dict.fromkeys(cell.method for cell in cells.comparable):
        yield from _ranking(f"Formulations under {method}", formulations_under(cells, method))
    for name in dict.fromkeys(name for cell in cells.comparable for name in cell.formulations):
        own = (cell for cell in cells.comparable if name in cell.formulations and cell.outcomes)
        yield from _ranking(f"Methods for {name}", grouped(own, lambda cell: cell.method))


def _ranking(subject: str, rivals: Approaches) -> Iterator[str]:
    problems = [cell.problem for own in rivals.values() for cell in own]
    if len(set(problems)) < len(problems):
        sentences = [
            f"{name} is faster than {', '.join(f'{rival} ({gain})' for rival, gain in beaten.items())}."
            for name, beaten in leads(rivals).items()
            if beaten
        ]
        yield f"{subject}. {' '.join(sentences) or 'None is faster than another beyond the spread.'}"


def _rejected(cells: Cells) -> Iterator[str]:
    counts: dict[str, list[bool]] = {}
    for cell in cells.by_formulation.comparable:
        if feasible := [result.exact.feasible for result in cell.results if result.exact]:
            counts.setdefault(cell.formulation, []).append(not all(feasible))
    faulty = [f"{sum(own)} of {name}'s {len(own)}" for name, own in counts.items() if any(own)]
    accepted = [name for name, own in counts.items() if not any(own)]
    parts = [f"rejects {', and '.join(faulty)}"] * bool(faulty)
    parts += [f"accepts all of {', '.join(accepted)}"] * bool(accepted)
    if parts:
        yield f"Feasibility. Of the plans returned, physics {', and '.join(parts)}."


def _proofs(cells: Cells) -> Iterator[str]:
    proved = [p for p in cells.problems if any(r.status in ("certified", "infeasible") for r in cells.of(p))]
    gaps = []
    for problem in (problem for problem in cells.problems if problem not in proved):
        cost, bound = cost_of(cells.best(problem)), cells.bound(problem)
        gap = "no feasible plan" if cost is None else "no bound" if bound is None else percent(1 - bound / (cost or 1))
        gaps.append(f"{' '.join(problem)} {gap}")
    left = f" The others are left at: {', '.join(gaps)}." * bool(gaps)
    yield f"Proof. {len(proved)} of {len(cells.problems)} problems are certified, or proved infeasible.{left}"


def _consistency(cells: Cells) -> Iterator[str]:
    if not cells.inconsistencies:
        yield "Consistency. No bound exceeds the cost of a feasible plan, and the methods that finished agree."
