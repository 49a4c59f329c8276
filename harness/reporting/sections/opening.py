"""A report's first screen: what to use when, one table and one chart."""

from collections.abc import Iterator, Sequence

from hubplan.cases.grouping import grouped
from hubplan.cases.wording import counted
from hubplan.harness.common.formatting import money, small_percent
from hubplan.harness.common.metrics import cost_of
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells, CellSummary
from hubplan.harness.reporting.charts.scale import sizes
from hubplan.harness.reporting.formats.document import Block, BulletList, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.ranking import Approaches, unbeaten
from hubplan.harness.reporting.sections.deviations import HEADERS, largest_of
from hubplan.harness.reporting.sections.findings import faults, formulations_under, outcomes
from hubplan.harness.reporting.sections.ladder import climbs, ladder_chart, largest_solved
from hubplan.harness.reporting.sections.times import profile_chart

COMPARED = (
    ("MINLP", paper.MINLP, "monolithic"),
    ("MINLP, Benders", paper.MINLP, "benders"),
    ("MILP", paper.MILP, "monolithic"),
    ("MILP, Benders", paper.MILP, "benders-classic"),
)


def opening(cells: Cells) -> Iterator[Block]:
    yield Heading("Summary")
    yield from (Paragraph(line, strong=True) for line in faults(cells))
    if len(cells.approaches) > 1 and (advice := [*_for_a_proof(cells), *_in_one_model(cells), *_unproved(cells)]):
        yield BulletList(advice)
    yield from _comparison(cells, case) if (case := compared_case(cells)) else outcomes(cells)
    if chart := ladder_chart(cells) or profile_chart(cells):
        yield chart


def compared_case(cells: Cells) -> str | None:
    """The largest of the cases on which most of the paper's four approaches finished, if the suite asks for them."""
    if not cells.manifest.paper:
        return None
    found = grouped((cell for problem in cells.problems for _, cell in _compared(cells, problem)), lambda c: c.job.case)

    def merit(case: str) -> tuple[int, ...]:
        return sum(cell.solved for cell in found[case]), *sizes(cells.manifest.cases[case]).values()

    return max(found, key=merit, default=None)


def _compared(cells: Cells, problem: tuple[str, str]) -> list[tuple[str, CellSummary]]:
    found = ((label, cells.by_formulation.find(problem, *approach)) for label, *approach in COMPARED)
    return [(label, cell) for label, cell in found if cell and cell.outcomes]


def _comparison(cells: Cells, case: str) -> Iterator[Block]:
    ladders = climbs(cells.by_formulation)

    def with_buses(name: str) -> str:
        return f"{name} ({len(found.buses)} buses)" if (found := cells.manifest.cases.get(name)) else name

    def row(label: str, cell: CellSummary) -> Sequence[object]:
        result, scenario = cell.result, cell.problem[1]
        status = result.status.replace("_", " ") if result and cell.solved else cell.ending
        costs = money(cost_of(result)), money(cell.model.total if cell.model else None)
        largest = [with_buses(largest_solved(ladders.get(cell.approach, ()), scenario))] * bool(ladders)
        return scenario, label, status, *costs, *map(small_percent, largest_of(cell)), cell.timing, *largest

    yield Paragraph(
        f"The paper's comparison, on {with_buses(case)}. Its MINLP is {paper.MINLP} and its MILP is {paper.MILP}. "
        "Its Benders method, benders-classic, needs linear subproblems, so the MINLP has benders, whose bound is from "
        "a linear relaxation. Voltage to gas flow are the largest deviations from exact physics, in percent."
    )
    rows = (row(*found) for problem in cells.problems if problem[0] == case for found in _compared(cells, problem))
    columns = ["Exact cost", "Model cost", *HEADERS, "Seconds", *["Largest solved"] * bool(ladders)]
    yield ReportTable("comparison", ["Scenario", "Model", "Plan", *columns], rows, 3)


def _fastest(approaches: Approaches) -> str:
    """Empty if none solved anything."""
    names = unbeaten(approaches)
    tie = ", which the spread of their times does not separate" * (len(names) > 1)
    return f"{' or '.join(names)}{tie}." if names else ""


def _for_a_proof(cells: Cells) -> Iterator[str]:
    certified = {name: [cell for cell in own if _is_certified(cell)] for name, own in cells.approaches.items()}
    if fastest := _fastest({name: cells.approaches[name] for name, own in certified.items() if own}):
        most = max(certified, key=lambda name: len(certified[name]))
        share = f"{len(certified[most])} of {counted(len(cells.approaches[most]), 'problem')}"
        shared = any(cell.method == "benders" and not cell.own_equations for cell in certified[most])
        same = ", and is the same computation for milp, minlp and minlp-polar" * shared
        subject = "It" if fastest == f"{most}." else most
        yield f"For a plan with a proof, use {fastest} {subject} certified {share}{same}."


def _is_certified(cell: CellSummary) -> bool:
    return cell.result is not None and cell.result.status == "certified"


def _in_one_model(cells: Cells) -> Iterator[str]:
    proving = {
        name: own for name, own in formulations_under(cells, "monolithic").items() if any(map(_is_certified, own))
    }
    if len(proving) > 1 and (fastest := _fastest(proving)):
        yield f"For a proof from one model, with --method monolithic, use {fastest}"


def _unproved(cells: Cells) -> Iterator[str]:
    for name, own in grouped(cells.by_formulation.comparable, lambda cell: cell.formulation).items():
        checked = [cell.result for cell in own if cell.result and cell.result.exact]
        if rejected := sum(result.status == "rejected" for result in checked):
            yield f"Use {name} only to study it: physics rejects {rejected} of its {counted(len(checked), 'plan')}."
