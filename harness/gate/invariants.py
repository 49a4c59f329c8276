"""What must hold among the cells of any one run, whatever a baseline says."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from hubplan.cases.grouping import grouped
from hubplan.formulations.inputs.options import DEFAULTS, PROBLEM_OPTIONS
from hubplan.harness.common.formatting import money
from hubplan.harness.gate.baseline import CellMetrics

NOISE = 1e-5
"""The share by which the solvers' tolerances alone can move a cost or a bound."""
MODELLING = ("scenario", "formulation", "segments", "polygon_sides", "expansion_point")


def broken_invariants(cells: Sequence[CellMetrics]) -> list[str]:
    problems = grouped(cells, lambda cell: (cell.case_hash, *map(cell.option, PROBLEM_OPTIONS)))
    return [line for group in problems.values() for check in (_bounds, _methods) for line in check(group)]


def _bounds(cells: Sequence[CellMetrics]) -> Iterator[str]:
    """No bound may exceed a feasible plan's cost. A `dp` plan is a `cpd` plan too, with any generator idle."""
    for cell in cells:
        scenarios = {cell.option("scenario"), cell.option("scenario").replace("cpd", "dp")}
        plans = [other for other in cells if other.feasible and other.option("scenario") in scenarios]
        if (best := min(plans, key=lambda other: other.cost or 0, default=None)) is None:
            continue
        plan = f"the feasible plan of {best.title}, at {money(best.cost)}"
        if cell.status == "infeasible":
            yield f"{cell.title}: it claims that there is no plan, against {plan}"
        elif cell.lower_bound is not None and cell.lower_bound > (best.cost or 0) * (1 + NOISE) + NOISE:
            yield f"{cell.title}: its lower bound, {money(cell.lower_bound)}, is above {plan}"


def _methods(cells: Sequence[CellMetrics]) -> Iterator[str]:
    """Uncertified solves of one model must agree on its optimum. `_bounds` already covers certified ones.

    Solves that added steps of a year need not have added the same ones, so their models may differ.
    """
    solved = [cell for cell in cells if cell.solved and cell.status not in ("certified", "infeasible")]
    for one, other in combinations(solved, 2):
        if one.added_steps or other.added_steps or any(one.option(key) != other.option(key) for key in MODELLING):
            continue
        if one.ending != other.ending:
            yield f"{one.title} ends {one.ending}, but {other.title} ends {other.ending}"
        elif one.own_bound is not None and other.own_bound is not None:
            gap = max(one.option("gap"), other.option("gap"), DEFAULTS.gap)
            if abs(one.own_bound - other.own_bound) > 2 * gap * max(one.own_bound, other.own_bound) + NOISE:
                optima = f"{money(one.own_bound)} and {money(other.own_bound)}"
                yield f"{one.title} and {other.title} disagree on their model's optimum: {optima}"
