"""Evaluates anyone's plan under exact physics. Nothing that the plan says of itself is trusted."""

from dataclasses import replace

import numpy as np

from hubplan.cases.demands import HubDay, Imports, hub_days
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import HubOperation, Result, Seconds, Violation
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.core.supervision import supervise
from hubplan.formulations.describe import describe_case, describe_plan
from hubplan.formulations.hub.exact import distance_kw
from hubplan.formulations.hub.lower_level import Hubs, build_problem_with_hubs, operate_hub, operate_hubs
from hubplan.formulations.hub.model import HubInfeasible, billed
from hubplan.formulations.inputs.plan_file import PlanSource, Resolver, read_stated
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.solvers.outcome import SolverError

BILL_TOLERANCE = 1e-4
"""A bill this share above the least is worth a note."""


def verify_plan(case: Case, source: PlanSource, time_limit: float) -> Result:
    stopwatch, (stated, label) = Stopwatch(), read_stated(source)
    case = overridden(case, stated.overrides, label)
    resolved, check = (
        Resolver(case, stated, label),
        _HubAndScenarioChecks(case, Budget.of(time_limit), stated.hub_dispatch == "hourly"),
    )
    fields = describe_case(case) | stated.model_dump(include={"objective", "topology", "hub_dispatch", "overrides"})
    if stated.case_hash not in (None, fields["case_hash"]):
        check.notes.append("The plan was made for a case that differs from this one.")
    try:
        with stopwatch.phase("hub"):
            if stated.scenario == "ipdh":
                hubs = supervise(lambda: check.hubs(resolved.imports), check.budget)
            else:
                hubs = operate_hubs(case, stated.scenario, "exact", check.budget)
    except HubInfeasible as reason:
        fields |= {"status": "infeasible", "notes": [str(reason)]}
    except OutOfTime:
        fields |= {
            "status": "no_solution",
            "notes": ["The hubs were not checked in time, so the plan is not verified."],
        }
    except SolverError as failure:
        fields |= {"status": "error", "notes": [f"The solver failed: {failure}"]}
    else:
        with stopwatch.phase("verify"):
            problem = replace(
                build_problem_with_hubs(case, stated.scenario, hubs, stated.objective), assets=resolved.assets
            )
            plan = check.without_generators(resolved.plan) if stated.scenario == "dp" else resolved.plan
            fields |= describe_plan(problem, hubs, evaluate_plan(problem, plan), more_violations=check.violations)
        fields |= {"status": "feasible" if fields["exact"].feasible else "rejected", "notes": check.notes}
    interrupted = check.budget.interrupted.is_set()
    return Result(**fields, scenario=stated.scenario, interrupted=interrupted, seconds=Seconds(**stopwatch.seconds()))


class _HubAndScenarioChecks:
    def __init__(self, case: Case, budget: Budget, hourly: bool) -> None:
        self.case, self.budget, self.hourly = case, budget, hourly
        self.violations: list[Violation] = []
        self.notes: list[str] = []

    def hubs(self, imports: list[dict[str, Imports]]) -> Hubs:
        return [
            {
                day.hub.name: self._hub(day, stage, stated.get(day.hub.name))
                for day in hub_days(self.case, stage, hourly=self.hourly)
            }
            for stage, stated in enumerate(imports)
        ]

    def without_generators(self, plan: Plan) -> Plan:
        """One that is built is still paid for."""
        used = {(made.stage, site.name) for site, made in plan.investments.items() if site.kind == "generator"}
        for stage, set_points in enumerate(plan.set_points):
            used |= {
                (stage, site.name) for site, points in set_points.items() if points.p_mw.any() or points.q_mvar.any()
            }
        for stage, name in sorted(used):
            self._add("scenario", "generator", name, stage, "is built or runs, and the dp scenario has no generators")
        return replace(plan, set_points=({},) * len(plan.set_points))

    def _hub(self, day: HubDay, stage: int, stated: Imports | None) -> HubOperation:
        best = operate_hub(day, stage, "exact", self.budget)
        if stated is None:
            return best
        own, given = np.array(best.electric_kw + best.gas_kw), np.array(stated.electric_kw + stated.gas_kw)
        allowed = TOLERANCE * max(float(own.max()), 1.0)
        if np.abs(given - own).max() > allowed and (short := distance_kw(day, stated, self.budget)) > allowed:
            text = f"cannot serve its loads with the stated imports: some period's must change by {short:.4g} kW"
            self._add("hub_imports", "hub", day.hub.name, stage, text)
        operation = billed(day, stated)
        if operation.cost_per_day > best.cost_per_day * (1 + BILL_TOLERANCE) + 0.005:
            self.notes.append(
                f"stage {stage + 1}: hub {day.hub.name}'s bill, {operation.cost_per_day:,.2f} a day, "
                f"is not the least: its owner can pay {best.cost_per_day:,.2f}"
            )
        return operation

    def _add(self, kind: str, element: str, name: str, stage: int, text: str) -> None:
        message = f"stage {stage + 1}: {element} {name} {text}"
        self.violations.append(Violation(kind=kind, element=element, name=name, stage=stage + 1, message=message))
