"""Some steps of the year in one stage, under the verifier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Plan, SetPoints
from hubplan.formulations.core.result import Extreme, Violation
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.powerflow.stage import StageEvaluation

Indices = NDArray[np.intp]
NO_FLOW = 1e6
"""The share by which a step with no load flow, or with a broken rule, counts as passing a limit."""


@dataclass(frozen=True, eq=False)
class Breach:
    """A limit or a rule that is broken in `count` steps, and by the greatest `share` in `step`."""

    violation: Violation
    text: str
    """The message, without when it happens."""
    step: int
    share: float
    count: int


@dataclass(frozen=True, eq=False)
class StepResults:
    """The arrays are by step. `excess` is the greatest share by which a limit is passed."""

    excess: Array
    breaks_rule: NDArray[np.bool_]
    losses_mw: Array
    """NaN where there is no load flow."""
    breaches: list[Breach]
    extremes: list[Extreme]

    @property
    def passes_limit(self) -> NDArray[np.bool_]:
        return self.excess > TOLERANCE


@dataclass(frozen=True, eq=False)
class Steps:
    """`problem` has the one stage, and the steps `numbers` as its periods. The plans are of that stage alone."""

    numbers: Indices
    problem: Problem
    stage: int

    def only(self, places: Indices) -> "Steps":
        case, demand = self.problem.case, self.problem.demands[0]
        arrays: dict[str, Any] = {
            name: value[..., places] for name, value in vars(demand).items() if isinstance(value, np.ndarray)
        }
        case = case.model_copy(update={"profiles": tuple(case.profiles[place] for place in places)})
        problem = replace(self.problem, case=case, demands=(replace(demand, **arrays),))
        return Steps(self.numbers[places], problem, self.stage)

    def evaluate(self, plan: Plan) -> StepResults:
        evaluated = StageEvaluation(self.problem, plan, 0)
        checks = evaluated.checks
        checks.stage = self.stage
        if evaluated.run().diverged:
            return self._without_diverged(plan, evaluated.diverged)
        excess, breaks_rule = np.zeros(len(self.numbers)), np.zeros(len(self.numbers), dtype=bool)
        breaches = []
        for violation in checks.violations:
            if passed := checks.passed.get(violation):
                np.maximum(excess, passed.shares, out=excess)
                place, count = int(passed.shares.argmax()), int((passed.shares > TOLERANCE).sum())
                breaches.append(self._breach(violation, passed.text, place, passed.shares[place], count))
            else:
                sizes = self._unserved(violation)
                breaks_rule |= sizes > 0
                text, place = violation.message.partition(": ")[2], int(sizes.argmax())
                breaches.append(self._breach(violation, text, place, NO_FLOW, np.count_nonzero(sizes)))
        losses = np.full(len(excess), np.nan) if evaluated.losses_mw is None else evaluated.losses_mw
        return StepResults(excess, breaks_rule, losses, breaches, checks.extremes)

    def _breach(self, violation: Violation, text: str, place: int, share: float, count: int | np.intp) -> Breach:
        return Breach(violation, text, int(self.numbers[place]), float(share), int(count))

    def _unserved(self, violation: Violation) -> Array:
        """By step, what a node with no supply lacks. Any other rule is broken in every step alike."""
        demand, (electricity, gas) = self.problem.demands[0], self.problem.assets.networks
        lacking = np.zeros(len(self.numbers))
        if violation.kind == "unserved" and violation.element == "bus":
            bus = electricity.nodes.index(violation.name)
            lacking = np.hypot(demand.p_mw[bus], demand.q_mvar[bus])
        elif violation.kind == "unserved":
            lacking = demand.gas_m3h[gas.nodes.index(violation.name)]
        return lacking if lacking.any() else lacking + 1

    def _without_diverged(self, plan: Plan, diverged: Sequence[int]) -> StepResults:
        """The verifier checks no feeder if any period diverges, so the other steps are evaluated again."""
        count, demand = len(self.numbers), self.problem.demands[0]
        # Of several steps with no load flow, the one with the most load is the worst.
        excess = NO_FLOW + np.hypot(demand.p_mw, demand.q_mvar).sum(axis=0)
        worst, text = max(diverged, key=excess.__getitem__), "network electricity has no load flow: it diverges"
        violation = Violation(kind="diverged", element="network", name="electricity", stage=self.stage + 1, message="")
        breaches = [self._breach(violation, text, worst, excess[worst], len(diverged))]
        breaks_rule, losses, extremes = np.zeros(count, dtype=bool), np.full(count, np.nan), []
        if len(rest := np.setdiff1d(np.arange(count), diverged)):
            found = self.only(rest).evaluate(at_places(plan, rest))
            excess[rest], breaks_rule[rest], losses[rest] = found.excess, found.breaks_rule, found.losses_mw
            breaches, extremes = breaches + found.breaches, found.extremes
        return StepResults(excess, breaks_rule, losses, breaches, extremes)


def at_places(plan: Plan, places: Indices) -> Plan:
    """A plan of one stage, with the set points of these periods."""
    points = {site: SetPoints(own.p_mw[places], own.q_mvar[places]) for site, own in plan.set_points[0].items()}
    return replace(plan, set_points=(points,))
