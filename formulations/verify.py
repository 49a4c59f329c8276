"""Evaluates anyone's plan under exact physics. Nothing that the plan says of itself is trusted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hubplan.cases.demands import HubDay, Imports, hub_days
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.choices import YearChoice
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import AddedStep, Criteria, HubOperation, Result, Seconds, Violation
from hubplan.formulations.core.stopwatch import Stopwatch
from hubplan.formulations.core.supervision import supervise
from hubplan.formulations.describe import describe_case, describe_plan, skipped_notes
from hubplan.formulations.hub.exact import distance_kw
from hubplan.formulations.hub.lower_level import Hubs, build_problem_with_hubs, operate_hub, operate_hubs
from hubplan.formulations.hub.model import HubInfeasible, billed
from hubplan.formulations.inputs.plan_file import PlanSource, Resolver, StatedPlan, read_stated
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.reliability.indices import reliability_notes
from hubplan.formulations.reliability.obstacles import require_data_for
from hubplan.formulations.solvers.outcome import SolverError
from hubplan.formulations.year.check import YearChecker
from hubplan.formulations.year.measured import MeasuredYear

BILL_TOLERANCE = 1e-4
"""A bill this share above the least is worth a note."""


def verify_plan(
    case: Case, source: PlanSource, time_limit: float, year: YearChoice = "check", criteria: Criteria | None = None
) -> Result:
    """`criteria` add to those that the plan states. A limit on SAIDI takes the place of the plan's."""
    stopwatch, (stated, label) = Stopwatch(), read_stated(source)
    case = overridden(case, stated.overrides, label)
    asked = (stated.criteria or Criteria()).model_dump() | (criteria or Criteria()).model_dump(exclude_defaults=True)
    require_data_for(criteria := Criteria.model_validate(asked | {"cost_without": None}), case)
    stated = stated.model_copy(update={"criteria": criteria})
    fields = describe_case(case) | stated.model_dump(include={"objective", "topology", "hub_dispatch", "overrides"})
    differs = stated.case_hash not in (None, fields["case_hash"])
    if stated.added_steps and (differs or year == "skip"):  # In another case, the same step has other loads.
        stated = stated.in_own_periods()
    verification = _Verification(case, stated, Resolver(case, stated, label), stopwatch, Budget.of(time_limit))
    verification.notes += ["The plan was made for a case that differs from this one."] * differs
    verification.notes += skipped_notes(case, year)
    try:
        fields |= verification.run(with_year=case.series is not None and year == "check")
    except HubInfeasible as reason:
        fields |= {"status": "infeasible", "notes": [str(reason)]}
    except OutOfTime:
        fields |= {
            "status": "no_solution",
            "notes": [f"{verification.unfinished} in time, so the plan is not verified."],
        }
    except SolverError as failure:
        fields |= {"status": "error", "notes": [f"The solver failed: {failure}"]}
    seconds = Seconds(**stopwatch.seconds(), one_year_check=verification.year_seconds)
    interrupted = verification.budget.interrupted.is_set()
    return Result(**fields, scenario=stated.scenario, interrupted=interrupted, seconds=seconds)


class _Verification:
    def __init__(
        self, case: Case, stated: StatedPlan, resolved: Resolver, stopwatch: Stopwatch, budget: Budget
    ) -> None:
        self.case, self.stated, self.resolved, self.stopwatch, self.budget = case, stated, resolved, stopwatch, budget
        self.hourly = stated.hub_dispatch == "hourly"
        self.violations: list[Violation] = []
        self.notes: list[str] = []
        self.unfinished, self.year_seconds = "The hubs were not checked", 0.0

    def run(self, *, with_year: bool) -> dict[str, Any]:
        """The fields of the result. In an added step a hub runs as in the year, whatever the plan states."""
        case, stated, budget, scenario = self.case, self.stated, self.budget, self.stated.scenario
        with self.stopwatch.phase("hub"):
            hubs = (
                supervise(self._hubs, budget) if scenario == "ipdh" else operate_hubs(case, scenario, "exact", budget)
            )
        problem = replace(build_problem_with_hubs(case, scenario, hubs, stated.objective), assets=self.resolved.assets)
        plan = self._without_generators(self.resolved.plan) if scenario == "dp" else self.resolved.plan
        year, found = None, None
        if with_year:
            self.unfinished = "The year was not checked"
            with self.stopwatch.phase("year"):
                year = supervise(partial(MeasuredYear, problem, hubs, scenario, budget, hourly=self.hourly), budget)
                problem, hubs = year.with_stress_cases([added.step - 1 for added in stated.added_steps])
            self.notes += year.notes
        with self.stopwatch.phase("verify"):
            evaluation = evaluate_plan(problem, plan)
            if year:
                with self.stopwatch.phase("year"):
                    found = supervise(partial(YearChecker(year).check, evaluation, budget), budget)
                self.year_seconds = found.seconds
            fields = describe_plan(
                problem, hubs, evaluation, more_violations=self.violations, year=found, criteria=stated.criteria
            )
        self.notes += reliability_notes(case, plan, fields["stages"])
        fields["added_steps"] = [
            AddedStep(**dict(added), time=year.series.times[added.step - 1], period=period.name)
            for added, period in zip(stated.added_steps, problem.case.profiles[len(case.profiles) :], strict=True)
            if year
        ]
        return fields | {"status": "feasible" if fields["exact"].feasible else "rejected", "notes": self.notes}

    def _hubs(self) -> Hubs:
        return [
            {
                day.hub.name: self._hub(day, stage, stated.get(day.hub.name))
                for day in hub_days(self.case, stage, hourly=self.hourly)
            }
            for stage, stated in enumerate(self.resolved.imports)
        ]

    def _without_generators(self, plan: Plan) -> Plan:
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
        stated = Imports(stated.electric_kw[: len(day.periods)], stated.gas_kw[: len(day.periods)])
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
