"""The paper's claims, each tried on the run's own data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from hubplan.formulations.core.result import Result
from hubplan.harness.common.formatting import percent, significant
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells, CellSummary, SpeedUp, cost_deviation, cost_of
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.sections.comparisons import split_costs
from hubplan.harness.reporting.sections.hubs import bills, hub_operations
from hubplan.harness.running.store import Run

MILP, MINLP = "milp-paper", "minlp-polar"
"""The paper's two models."""
SAME = 1e-6


@dataclass(frozen=True)
class Evidence:
    """From one problem or case. `holds` is None where a gap or a time limit leaves it open."""

    holds: bool | None
    value: float = 0.0
    text: str = ""


Claim = tuple[str, str, Iterable[Evidence]]
"""What is claimed, the paper's figure, and ours."""


def claims(run: Run, cells: Cells) -> Iterator[Block]:
    found = (*_accuracy(cells), *_speed(cells), *_planning(cells), *_hubs(run, cells))
    yield Heading("The paper's claims")
    yield Paragraph(
        f"{MILP} and {MINLP} are the paper's two models, and benders-classic is its method. A claim is reproduced "
        "only if it holds on every problem that can decide it. One about speed or cost is judged by its direction, "
        "as the data and the solvers differ. A saving in total cost must be proved by the bounds; its parts are those "
        "of the cheapest plans found."
    )
    header = ["Claim", "In the paper", "On this data", "Holds in", "Here"]
    yield ReportTable("claims", header, ((claim, figure, *_judged(list(ours))) for claim, figure, ours in found), 5)


def _judged(evidence: Sequence[Evidence]) -> tuple[str, str, str]:
    decided = [found.holds for found in evidence if found.holds is not None]
    verdict = (
        "not tested" if not evidence else "undecided" if not decided else "not " * (not all(decided)) + "reproduced"
    )
    counts = [f"{sum(decided)} of {len(decided)}"] * bool(decided)
    counts += [f"{len(evidence) - len(decided)} open"] * (len(decided) < len(evidence))
    ranked = [found.text for found in sorted(evidence, key=lambda found: found.value) if found.text]
    return verdict, ", ".join(counts), " to ".join(dict.fromkeys(ranked[:1] + ranked[-1:]))


def _solutions(cells: Cells) -> list[tuple[CellSummary, Result]]:
    """The paper's MILP at its optimum, once for each problem."""
    solved = {
        c.problem: c for c in cells.comparable if c.formulation == MILP and c.solved and cost_of(c.result) is not None
    }
    return [(cell, cell.result) for cell in solved.values() if cell.result]


def _within(figures: Iterable[float | None], most: float) -> list[Evidence]:
    return [Evidence(abs(found) <= most, found, f"{significant(found)}%") for found in figures if found is not None]


def _accuracy(cells: Cells) -> Iterator[Claim]:
    solutions = _solutions(cells)
    for quantity, most in paper.DEVIATIONS_PERCENT.items():
        found = ((result.initial_deviations or {}).get(quantity) for _, result in solutions)
        ours = _within((deviation.max for deviation in found if deviation), most)
        yield f"The MILP's {quantity.replace('_', ' ')} is this close to the exact one", f"{most}%", ours
    under = sorted(100 * (1 - paper.TOTAL_COST["dp"] / cost) for cost, _ in paper.MINLP_DP.values())
    errors = (cost_deviation(r.model.total, cells.optimum(c.problem)) for c, r in solutions if r.model)
    figure = f"{under[0]:.1f}% to {under[-1]:.1f}% under"
    yield "The MILP's cost is this close to the exact optimum", figure, _within(errors, under[-1])
    yield "The MILP's plan can be operated", "not checked", [Evidence(r.status == "feasible") for _, r in solutions]


def _faster(cells: Cells, own: tuple[str, str], other: tuple[str, str]) -> Iterator[Evidence]:
    for problem in cells.problems:
        if (one := cells.find(problem, *own)) and (two := cells.find(problem, *other)):
            if gain := SpeedUp.of(one, two):
                faster = gain.ratio > 1
                yield Evidence(faster if gain.side in (0, 1 if faster else -1) else None, gain.ratio, str(gain))
            else:
                yield Evidence(None)


def _speed(cells: Cells) -> Iterator[Claim]:
    linear, exact = (MILP, "monolithic"), (MINLP, "monolithic")
    ratios = sorted(seconds / paper.MILP_SECONDS["dp"] for _, seconds in paper.MINLP_DP.values())
    yield "The MILP is faster than the MINLP", f"{ratios[0]:.0f}× to {ratios[-1]:.0f}×", _faster(cells, linear, exact)
    pairs = ([cells.find(p, *approach) for approach in (linear, exact)] for p in cells.problems if p[1] == "ipdh")
    beyond = [
        Evidence(False if two.solved else True if one.solved and two.stopped and two.seconds > one.seconds else None)
        for one, two in pairs
        if one and two
    ]
    yield "In ipdh the MILP is solved and the MINLP is not", "in two stages", beyond
    gains = sorted(paper.MILP_SECONDS[scenario] / seconds for scenario, seconds in paper.BENDERS_SECONDS.items())
    figure = f"{gains[0]:.1f}× to {gains[-1]:.1f}×"
    yield "Its Benders method speeds the MILP up", figure, _faster(cells, (MILP, "benders-classic"), linear)


def _planning(cells: Cells) -> Iterator[Claim]:
    def pairs(own: str, other: str) -> Iterator[tuple[Result, Result]]:
        for case in dict.fromkeys(case for case, _ in cells.problems):
            if (one := cells.best((case, own))) and (two := cells.best((case, other))):
                yield one, two

    def saving(one: Result, two: Result) -> Evidence:
        new, old = cost_of(one) or 0, cost_of(two) or 0
        bounds = [cells.bound((result.case, result.scenario)) or 0 for result in (one, two)]
        holds = True if new < bounds[1] else False if bounds[0] >= old else None
        return Evidence(holds, 1 - new / (old or 1), percent(1 - new / old if old else 0))

    for own, other in (("cpd", "dp"), ("ipdh", "dp"), ("ipdh", "cpd")):
        figure = percent(1 - paper.TOTAL_COST[own] / paper.TOTAL_COST[other])
        yield f"{own} costs less than {other}", figure, [saving(*pair) for pair in pairs(own, other)]
    for own, other in (("cpd", "dp"), ("ipdh", "cpd")):
        for part, name in enumerate(("electricity investment", "gas investment", "losses")):
            theirs = paper.BOTH_STAGES_COSTS[own][part], paper.BOTH_STAGES_COSTS[other][part]
            ours = [[split_costs(r.exact)[part] for r in pair if r.exact] for pair in pairs(own, other)]
            yield _change(f"From {other} to {own}, the cost of {name}", theirs, ours)
    fleets = [[sum(b.kind == "generator" for b in r.investments) for r in pair] for pair in pairs("ipdh", "cpd")]
    fewer = [Evidence(new < old, new - old, f"{new - old:+d} units") for new, old in fleets]
    yield "ipdh builds fewer generators than cpd", "no figure", fewer


def _hubs(run: Run, cells: Cells) -> Iterator[Claim]:
    cases = [list(hub_operations(run, cells, case).values()) for case in run.manifest.cases]
    sums = [
        [bills(hub for stage in hubs for hub in stage.values()) for hubs in (on, off)]
        for off, on, *_ in filter(None, cases)
    ]
    parts: dict[str, Callable[[Sequence[float]], float]] = {
        "bill": sum,
        "electricity bill": lambda both: both[0],
        "gas bill": lambda both: both[1],
    }
    for name, part in parts.items():
        theirs = part(paper.HUB_BILLS["on"]), part(paper.HUB_BILLS["off"])
        yield _change(f"With hubs on, their {name}", theirs, [[part(both) for both in pair] for pair in sums])


def _change(subject: str, theirs: Sequence[float], ours: Iterable[Sequence[float]]) -> Claim:
    """Each pair is a figure after, and before. The claim is that it moves as in the paper."""
    approach = 1 if theirs[0] > theirs[1] else -1
    evidence = [
        Evidence(approach * (new - old) > SAME * old, new / (old or 1), f"{new / old - 1:+.1%}" if old else "")
        for new, old in ours
    ]
    return f"{subject} {'rises' if approach > 0 else 'falls'}", f"{theirs[0] / theirs[1] - 1:+.1%}", evidence
