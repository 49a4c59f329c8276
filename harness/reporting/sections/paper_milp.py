"""The accuracy of the paper's MILP: against its MINLP, and at each fineness."""

from collections.abc import Iterator, Sequence

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.plan import StageState
from hubplan.formulations.core.result import NetworkState, Result
from hubplan.formulations.powerflow.deviations import QUANTITIES, deviations
from hubplan.harness.common.formatting import NONE, significant, small_percent
from hubplan.harness.common.metrics import cost_deviation
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable, Rows
from hubplan.harness.reporting.sections.deviations import HEADERS, QUANTITY_NAMES, largest_of

LEVELLED = 0.9
"""A deviation has levelled off if the finest linearisation leaves this share of the one before."""
CAUSES = {
    "voltage": "The Taylor term for the product of two voltages has no segments, and the flows leave out the losses.",
    "angle": "The Taylor term takes every voltage as the point of expansion, and has no segments.",
    "active_power": "The power balance leaves out the losses.",
    "reactive_power": "The power balance leaves out the reactive losses.",
}
"""The errors of the equations that no fineness reduces."""


def solutions(cells: Cells, formulation: str) -> dict[tuple[str, str], Result]:
    """A formulation's optimum for each problem on which some run with the usual options found it."""
    solved = (c for c in cells.by_formulation.comparable if c.formulation == formulation and c.solved)
    ranked = sorted(solved, key=lambda cell: cell.method == "monolithic")
    return {c.problem: c.result for c in ranked if c.result and c.result.deviations}


def against_minlp(cells: Cells) -> Iterator[Block]:
    linear, exact = solutions(cells, paper.MILP), solutions(cells, paper.MINLP)

    def rows() -> Rows:
        yield "paper", "dp", "", *paper.DEVIATIONS_PERCENT.values(), NONE
        for problem in problems:
            one, two = linear[problem], exact[problem]
            pairs = [_on_shared(a.model, b.model) for a, b in zip(one.stages, two.stages, strict=True)]
            found = deviations(*zip(*pairs, strict=True))
            largest = (small_percent(d.max if (d := found[name]) else None) for name in QUANTITY_NAMES)
            totals = (result.model.total if result.model else None for result in (one, two))
            yield *problem, _differences(one, two), *largest, small_percent(cost_deviation(*totals))

    problems = [problem for problem in cells.problems if problem in linear and problem in exact]
    if problems:
        yield Heading("The MILP's solution against the MINLP's")
        yield Paragraph(
            "As the paper compares them: each model at its own optimum, with its own plan and dispatch. These are the "
            "largest differences, in percent, over the buses, feeders, nodes and pipes that both have in service. "
            "Where their generators are dispatched differently, the flows differ however accurate the equations are."
        )
        yield ReportTable("against-minlp", ["Case", "Scenario", "The plans differ in", *HEADERS, "Cost"], rows(), 3)


def _on_shared(one: NetworkState | None, two: NetworkState | None) -> tuple[StageState, StageState]:
    first, second = StageState(), StageState()
    for _, name, _ in QUANTITIES if one and two else ():
        for element in getattr(one, name).keys() & getattr(two, name).keys():
            getattr(first, name)[element] = getattr(one, name)[element]
            getattr(second, name)[element] = getattr(two, name)[element]
    return first, second


def _differences(one: Result, two: Result) -> str:
    built = [{(b.kind, b.site, b.type, b.stage) for b in result.investments} for result in (one, two)]
    if built[0] != built[1]:
        return "investments"
    if any(a.in_service != b.in_service for a, b in zip(one.stages, two.stages, strict=True)):
        return "switching"
    return "dispatch" if any(stage.generators for stage in one.stages) else "nothing"


def fineness(cells: Cells) -> Iterator[Block]:
    own = (c for c in cells.by_formulation if c.formulation == paper.MILP and c.changed.keys() <= {"segments"})
    solved = grouped((cell for cell in own if cell.solved and any(largest_of(cell))), lambda cell: cell.problem)
    series = [{cell.job.options["segments"]: largest_of(cell) for cell in alike} for alike in solved.values()]
    swept = {problem: found for problem, found in zip(solved, series, strict=True) if len(found) > 2}
    steps = sorted(set.intersection(*map(set, swept.values()))) if swept else []
    if len(steps) < 2:
        return

    def rows() -> Rows:
        for index, (header, name) in enumerate(zip(HEADERS, QUANTITY_NAMES, strict=True)):
            worst = [max(found[step][index] or 0.0 for found in swept.values()) for step in steps]
            most = paper.DEVIATIONS_PERCENT[name]
            yield header, *least_fineness(name, steps, worst, most), most, *map(small_percent, worst)

    yield Heading("The fineness that the paper's deviations need")
    yield Paragraph(
        f"The paper gives no number of segments. These are the largest deviations of {paper.MILP} from exact physics, "
        f"in percent, at each number that was solved on all of: {', '.join(map(' '.join, swept))}. A polygon limits "
        "the ratings, and enters no flow equation."
    )
    header = ["Quantity", "Least segments", "Why none", "In the paper", *map(str, steps)]
    yield ReportTable("fineness", header, rows(), 3)


def least_fineness(name: str, steps: Sequence[int], worst: Sequence[float], most: float) -> tuple[str, str]:
    """The least number from which on the deviation is within `most`, or else none and the reason."""
    if met := [step for index, step in enumerate(steps) if max(worst[index:]) <= most]:
        return str(met[0]) + " or fewer" * (met[0] == steps[0] > 1), ""
    if worst[-1] < LEVELLED * worst[-2]:
        return f"none up to {steps[-1]}", "It is still falling."
    return "none", f"It levels off at {significant(worst[-1])}%. {CAUSES.get(name, '')}".strip()
