"""The audit of a lower bound: the model that gave it must admit the best plans found, at no more than their cost.

A method stops once its bound reaches the incumbent's cost less the gap. A cut or a range that wrongly excluded good
plans would only make it stop sooner, with a bound that looks valid. So every bound is audited before it is stated.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from hubplan.cases.assets import GAS_KINDS, Option
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.methods.state import Audit, CostCheck, SolveState, cost_noise
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.outcome import SolverError

FAILED_AUDIT = "The lower bound is withheld, as it failed its audit"
LP_EXCESS, OVERVOLTAGE_EXCESS = 2e-7, 1e-13
"""The share by which a plan may pass a limit, and be the same to an LP. A substation may hold the highest voltage, and
across a short link from it 1e-9 pu is then a large flow."""
EXCESS_SAVING = 0.01
"""The share of its cost that a plan may save by passing a limit by more."""
MORE_PLANS_SECONDS, MORE_PLANS_SHARE = 0.05, 0.02
"""Plans after the first are tried until the audit has taken both so long and this share of the solve's time."""


class BoundAudit:
    """`run` may be cut short, or left behind on its thread. `apply` then keeps only what it has finished."""

    def __init__(self, state: SolveState) -> None:
        self._state = state
        self._claims = sorted(state.claims.items(), key=lambda claim: -claim[1])
        self._passed: float | None = None
        self._fault: str | None = None

    @property
    def needed(self) -> bool:
        return self._state.certifies and bool(self._state.best_plans and self._claims)

    def run(self, budget: Budget) -> None:
        """The highest bound gets most of the time. If that is too little, the next one is audited in its place."""
        for index, (audit, bound) in enumerate(self._claims):
            with suppress(OutOfTime, SolverError):
                self._audit(audit, bound, budget.within(0.8 * budget.left) if self._claims[index + 1 :] else budget)
            if self._fault or self._passed is not None:
                return

    def apply(self) -> None:
        state = self._state
        if self._fault:
            state.withhold_bound(None, f"{FAILED_AUDIT}: {self._fault}.")
        elif self._passed != state.bound:
            lower = "" if self._passed is None else " A lower one is stated."
            state.withhold_bound(self._passed, f"The best bound is withheld, as its audit did not finish.{lower}")

    def _audit(self, audit: Audit, bound: float, budget: Budget) -> None:
        started = time.monotonic()
        enough = max(MORE_PLANS_SECONDS, MORE_PLANS_SHARE * (started - self._state.stopwatch.started))
        for evaluation in self._state.best_plans:
            for check in audit(evaluation, budget):
                if _fails(check, evaluation):
                    self._fault = _describe(check)
                    return
            self._passed = bound
            if time.monotonic() - started > enough:
                return


def _fails(check: CostCheck, evaluation: Evaluation) -> bool:
    """A model keeps the limits as stated. It may exclude a plan that is feasible only by the verifier's tolerance."""
    uses_tolerance = any(
        share > (OVERVOLTAGE_EXCESS if limit == ("voltage", "above") else LP_EXCESS)
        for stage in evaluation.stages
        for limit, share in stage.checks.largest_excess.items()
    )
    most = check.exact + cost_noise(evaluation)
    if uses_tolerance:
        return most + EXCESS_SAVING * evaluation.cost < check.in_model < math.inf
    return check.in_model > most


def _describe(check: CostCheck) -> str:
    if math.isinf(check.in_model):
        return f"{check.model} excludes {check.subject}"
    return f"{check.model} puts {check.subject} at {check.in_model:,.10g}, above its {check.exact:,.10g}"


def stage_cost(evaluation: Evaluation, stage: int, *, electricity: bool, gas: bool) -> float:
    """A feasible plan's exact cost in one stage, at that stage's cost shares. Fuel counts with electricity."""
    problem = evaluation.problem
    built = (
        problem.cost_share(made.option, stage)
        for site, made in evaluation.plan.investments.items()
        if made.stage <= stage and (gas if site.kind in GAS_KINDS else electricity)
    )
    operation = electricity * evaluation.operating_cost(stage) + gas * problem.gas_load_cost(stage)
    return sum(built) + operation


def charge_checks(problem: Problem, charges: Mapping[Option[Any], Sequence[float]], model: str) -> Iterator[CostCheck]:
    """Checks what each stage is charged for each candidate. It covers all plans, whichever were found.

    From any stage on, the charges may sum to no more than building it then costs. None may be negative, as every
    tree's bound starts at 0.
    """
    for option, by_stage in charges.items():
        for stage in problem.stages:
            subject, true = f"{option} in stage {stage + 1}", problem.net_cost(option, stage)
            yield CostCheck(model, sum(by_stage[stage:]), true, f"the cost of building {subject}")
            yield CostCheck(model, 0.0, by_stage[stage], f"the least charge for {subject}")
