"""The paper's claims, each tested on the run's own data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from hubplan.formulations.core.result import Result
from hubplan.harness.common.formatting import percent, significant
from hubplan.harness.common.metrics import cost_deviation, cost_of
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import Cells
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.paper import MILP, MINLP
from hubplan.harness.reporting.ranking import SpeedUp, is_faster
from hubplan.harness.reporting.sections.costs import split_costs
from hubplan.harness.reporting.sections.hubs import bills, hub_operations
from hubplan.harness.reporting.sections.paper_milp import solutions

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Evidence:
    """From one problem or case. `holds` is None where a gap or a time limit leaves it open."""

    holds: bool | None
    value: float = 0.0
    text: str = ""


Claim = tuple[str, str, Iterable[Evidence]]
"""The statement, the paper's value, and this run's evidence."""


def claims(cells: Cells) -> Iterator[Block]:
    found = (*_accuracy(cells), *_speed(cells), *_planning(cells), *_hubs(cells))
    yield Heading("The paper's claims")
    yield Paragraph(
        f"{MILP} and {MINLP} are the paper's two models, and benders-classic is its method. A claim is reproduced "
        "only if it holds on every problem that can decide it. One about speed or cost is judged by its direction, "
        "as the data and the solvers differ. A problem decides one about speed if the difference is beyond the spread. "
        "A saving in total cost must be proved by the bounds; its parts are those "
        "of the cheapest plans found."
    )
    header = ["Claim", "In the paper", "On this data", "Holds in", "Here"]
    yield ReportTable(
        "claims", header, ((claim, published, *_assess(list(ours))) for claim, published, ours in found), 5
    )


def _assess(evidence: Sequence[Evidence]) -> tuple[str, str, str]:
    decided = [found.holds for found in evidence if found.holds is not None]
    if decided:
        finding = "reproduced" if all(decided) else "not reproduced"
    else:
        finding = "undecided" if evidence else "not tested"
    counts = [f"{sum(decided)} of {len(decided)}"] * bool(decided)
    counts += [f"{len(evidence) - len(decided)} open"] * (len(decided) < len(evidence))
    ranked = [found.text for found in sorted(evidence, key=lambda found: found.value) if found.text]
    return finding, ", ".join(counts), " to ".join(dict.fromkeys(ranked[:1] + ranked[-1:]))


def _within(values: Iterable[float | None], most: float) -> list[Evidence]:
    return [Evidence(abs(found) <= most, found, f"{significant(found)}%") for found in values if found is not None]


def _accuracy(cells: Cells) -> Iterator[Claim]:
    optima = solutions(cells, MILP)
    for quantity, most in paper.DEVIATIONS_PERCENT.items():
        found = ((result.initial_deviations or {}).get(quantity) for result in optima.values())
        ours = _within((deviation.max for deviation in found if deviation), most)
        yield f"The MILP's {quantity.replace('_', ' ')} is this close to the exact one", f"{most}%", ours
    under = sorted(100 * (1 - paper.TOTAL_COST["dp"] / cost) for cost, _ in paper.MINLP_DP.values())
    errors = (cost_deviation(r.model.total, cells.optimum(problem)) for problem, r in optima.items() if r.model)
    published = f"{under[0]:.1f}% to {under[-1]:.1f}% under"
    yield "The MILP's cost is this close to the exact optimum", published, _within(errors, under[-1])
    yield "The MILP's plan can be operated", "not checked", [Evidence(r.status == "feasible") for r in optima.values()]


def _faster(cells: Cells, own: tuple[str, str], other: tuple[str, str]) -> Iterator[Evidence]:
    """Whether `own` is faster than `other` on each problem. Each is a formulation and a method."""
    for problem in cells.problems:
        if (one := cells.find(problem, *own)) and (two := cells.find(problem, *other)):
            if gain := SpeedUp.of(one, two):
                yield Evidence(is_faster(one, two), gain.ratio, str(gain))
            else:
                yield Evidence(None)


def _speed(cells: Cells) -> Iterator[Claim]:
    linear, exact = (MILP, "monolithic"), (MINLP, "monolithic")
    ratios = sorted(seconds / paper.MILP_SECONDS["dp"] for _, seconds in paper.MINLP_DP.values())
    yield "The MILP is faster than the MINLP", f"{ratios[0]:.0f}× to {ratios[-1]:.0f}×", _faster(cells, linear, exact)
    pairs = ([cells.find(p, *approach) for approach in (linear, exact)] for p in cells.problems if p[1] == "ipdh")
    both = [(one, two) for one, two in pairs if one and two]
    beyond = [
        Evidence(one.solved, text=one.job.case)
        for one, two in both
        if one.solved != two.solved and is_faster(one, two) is not None
    ]
    yield (
        "In ipdh the MILP solves a case that the MINLP does not",
        "in two stages",
        beyond or [Evidence(None)] * len(both),
    )
    gains = sorted(paper.MILP_SECONDS[scenario] / seconds for scenario, seconds in paper.BENDERS_SECONDS.items())
    published = f"{gains[0]:.1f}× to {gains[-1]:.1f}×"
    yield "Its Benders method speeds the MILP up", published, _faster(cells, (MILP, "benders-classic"), linear)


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
        published = percent(1 - paper.TOTAL_COST[own] / paper.TOTAL_COST[other])
        yield f"{own} costs less than {other}", published, [saving(*pair) for pair in pairs(own, other)]
    for own, other in (("cpd", "dp"), ("ipdh", "cpd")):
        for part, name in enumerate(("electricity investment", "gas investment", "losses")):
            theirs = paper.BOTH_STAGES_COSTS[own][part], paper.BOTH_STAGES_COSTS[other][part]
            ours = [[split_costs(r.exact)[part] for r in pair if r.exact] for pair in pairs(own, other)]
            yield _change(f"From {other} to {own}, the cost of {name}", theirs, ours)
    generators = [[sum(b.kind == "generator" for b in r.investments) for r in pair] for pair in pairs("ipdh", "cpd")]
    fewer = [Evidence(new < old, new - old, f"{new - old:+d} units") for new, old in generators]
    yield "ipdh builds fewer generators than cpd", "no figure", fewer


def _hubs(cells: Cells) -> Iterator[Claim]:
    cases = [list(hub_operations(cells, case).values()) for case in cells.manifest.cases]
    sums = [
        [bills([hub for stage in hubs for hub in stage.values()]) for hubs in (on, off)]
        for off, on, *_ in filter(None, cases)
    ]
    for name, carriers in (("bill", (0, 1)), ("electricity bill", (0,)), ("gas bill", (1,))):
        pairs = [[paper.HUB_BILLS["on"], paper.HUB_BILLS["off"]], *sums]
        theirs, *ours = ([sum(both[carrier] for carrier in carriers) for both in pair] for pair in pairs)
        yield _change(f"With hubs on, their {name}", theirs, ours)


def _change(subject: str, theirs: Sequence[float], ours: Iterable[Sequence[float]]) -> Claim:
    """Each pair is a value after a change and before it. The claim is that it moves in the same direction."""
    sign = 1 if theirs[0] > theirs[1] else -1
    evidence = [
        Evidence(sign * (new - old) > TOLERANCE * old, new / (old or 1), f"{new / old - 1:+.1%}" if old else "")
        for new, old in ours
    ]
    return f"{subject} {'rises' if sign > 0 else 'falls'}", f"{theirs[0] / theirs[1] - 1:+.1%}", evidence
