"""The paper's claims, each tried on the run's own data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from hubplan.formulations.core.result import Result
from hubplan.harness.figures import percent, significant
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.comparisons import split_costs
from hubplan.harness.reporting.document import Block, Heading, Prose, Table
from hubplan.harness.reporting.hubs import bills, hub_operations
from hubplan.harness.running.store import Run
from hubplan.harness.trials import SpeedUp, Trial, Trials, cost_deviation, cost_of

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


def claims(run: Run, trials: Trials) -> Iterator[Block]:
    found = (*_accuracy(trials), *_speed(trials), *_planning(trials), *_hubs(run, trials))
    yield Heading("The paper's claims")
    yield Prose(
        f"{MILP} and {MINLP} are the paper's two models, and benders-classic is its method. A claim is reproduced "
        "only if it holds on every problem that can decide it. One about speed or cost is judged by its direction, "
        "as the data and the solvers differ. A saving in total cost must be proved by the bounds; its parts are those "
        "of the cheapest plans found."
    )
    header = ["Claim", "In the paper", "On this data", "Holds in", "Here"]
    yield Table("claims", header, ((claim, figure, *_judged(list(ours))) for claim, figure, ours in found), 5)


def _judged(evidence: Sequence[Evidence]) -> tuple[str, str, str]:
    decided = [found.holds for found in evidence if found.holds is not None]
    verdict = (
        "not tested" if not evidence else "undecided" if not decided else "not " * (not all(decided)) + "reproduced"
    )
    counts = [f"{sum(decided)} of {len(decided)}"] * bool(decided)
    counts += [f"{len(evidence) - len(decided)} open"] * (len(decided) < len(evidence))
    ranked = [found.text for found in sorted(evidence, key=lambda found: found.value) if found.text]
    return verdict, ", ".join(counts), " to ".join(dict.fromkeys(ranked[:1] + ranked[-1:]))


def _solutions(trials: Trials) -> list[tuple[Trial, Result]]:
    """The paper's MILP at its optimum, once for each problem."""
    solved = {
        t.problem: t for t in trials.plain if t.formulation == MILP and t.solved and cost_of(t.result) is not None
    }
    return [(trial, trial.result) for trial in solved.values() if trial.result]


def _within(figures: Iterable[float | None], most: float) -> list[Evidence]:
    return [Evidence(abs(found) <= most, found, f"{significant(found)}%") for found in figures if found is not None]


def _accuracy(trials: Trials) -> Iterator[Claim]:
    solutions = _solutions(trials)
    for quantity, most in paper.DEVIATIONS_PERCENT.items():
        found = ((result.initial_deviations or {}).get(quantity) for _, result in solutions)
        ours = _within((deviation.max for deviation in found if deviation), most)
        yield f"The MILP's {quantity.replace('_', ' ')} is this close to the exact one", f"{most}%", ours
    under = sorted(100 * (1 - paper.TOTAL_COST["dp"] / cost) for cost, _ in paper.MINLP_DP.values())
    errors = (cost_deviation(r.model.total, trials.optimum(t.problem)) for t, r in solutions if r.model)
    figure = f"{under[0]:.1f}% to {under[-1]:.1f}% under"
    yield "The MILP's cost is this close to the exact optimum", figure, _within(errors, under[-1])
    yield "The MILP's plan can be operated", "not checked", [Evidence(r.status == "feasible") for _, r in solutions]


def _faster(trials: Trials, own: tuple[str, str], other: tuple[str, str]) -> Iterator[Evidence]:
    for problem in trials.problems:
        if (one := trials.find(problem, *own)) and (two := trials.find(problem, *other)):
            if gain := SpeedUp.of(one, two):
                faster = gain.ratio > 1
                yield Evidence(faster if gain.side in (0, 1 if faster else -1) else None, gain.ratio, str(gain))
            else:
                yield Evidence(None)


def _speed(trials: Trials) -> Iterator[Claim]:
    linear, exact = (MILP, "monolithic"), (MINLP, "monolithic")
    ratios = sorted(seconds / paper.MILP_SECONDS["dp"] for _, seconds in paper.MINLP_DP.values())
    yield "The MILP is faster than the MINLP", f"{ratios[0]:.0f}× to {ratios[-1]:.0f}×", _faster(trials, linear, exact)
    pairs = ([trials.find(p, *way) for way in (linear, exact)] for p in trials.problems if p[1] == "ipdh")
    beyond = [
        Evidence(False if two.solved else True if one.solved and two.stopped and two.seconds > one.seconds else None)
        for one, two in pairs
        if one and two
    ]
    yield "In ipdh the MILP is solved and the MINLP is not", "in two stages", beyond
    gains = sorted(paper.MILP_SECONDS[scenario] / seconds for scenario, seconds in paper.BENDERS_SECONDS.items())
    figure = f"{gains[0]:.1f}× to {gains[-1]:.1f}×"
    yield "Its Benders method speeds the MILP up", figure, _faster(trials, (MILP, "benders-classic"), linear)


def _planning(trials: Trials) -> Iterator[Claim]:
    def pairs(own: str, other: str) -> Iterator[tuple[Result, Result]]:
        for case in dict.fromkeys(case for case, _ in trials.problems):
            if (one := trials.best((case, own))) and (two := trials.best((case, other))):
                yield one, two

    def saving(one: Result, two: Result) -> Evidence:
        new, old = cost_of(one) or 0, cost_of(two) or 0
        bounds = [trials.bound((result.case, result.scenario)) or 0 for result in (one, two)]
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


def _hubs(run: Run, trials: Trials) -> Iterator[Claim]:
    cases = [list(hub_operations(run, trials, case).values()) for case in run.manifest.cases]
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
    way = 1 if theirs[0] > theirs[1] else -1
    evidence = [
        Evidence(way * (new - old) > SAME * old, new / (old or 1), f"{new / old - 1:+.1%}" if old else "")
        for new, old in ours
    ]
    return f"{subject} {'rises' if way > 0 else 'falls'}", f"{theirs[0] / theirs[1] - 1:+.1%}", evidence
