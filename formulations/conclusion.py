"""What a solve has shown, as a result: its status, its notes, and its plan."""

import math
from dataclasses import dataclass, field
from typing import Any

from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.checkpoints import CHECKPOINT
from hubplan.formulations.core.result import ModelSummary, Result, Seconds, Status, Topologies
from hubplan.formulations.describe import describe_case, describe_plan
from hubplan.formulations.hub.lower_level import Hubs
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import WhatIf
from hubplan.formulations.methods.model_solution.fixed_plan import ModelSolution
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.powerflow.deviations import deviations

CHECKPOINT_NOTE = "This is a checkpoint: the best plan of a solve that had not ended. Give it to --start to go on."


@dataclass
class Conclusion:
    """A solve fills in `hubs`, `problem` and `notes` as it learns them. An `ending` is a result's `model.status`."""

    case: Case
    options: Options
    what_if: WhatIf
    hubs: Hubs = field(default_factory=list)
    problem: Problem | None = None
    notes: list[str] = field(default_factory=list)

    def status(self, state: SolveState, ending: str) -> Status:
        if math.isfinite(state.cost):
            return "certified" if state.certified(self.options.gap) else "feasible"
        if ending == "error":
            return "error"
        # A hub that is too small is found before there is a problem, and proves infeasibility for any formulation.
        if ending == "infeasible" and (state.proves_infeasible or self.problem is None):
            return "infeasible"
        return "rejected" if state.incumbent else "no_solution"

    def stated_plan(self, state: SolveState, ending: str) -> Incumbent | None:
        return None if self.status(state, ending) in ("infeasible", "error") else state.incumbent

    def result(
        self, state: SolveState, ending: str, solutions: tuple[ModelSolution, ModelSolution] | None, interrupted: bool
    ) -> Result:
        """`solutions` are the formulation's own for the plan: at the initial fineness, and after refinement."""
        fields = self._question()
        summary = {name: getattr(state, name) for name in ("size", "rounds", "cuts", "plans_priced", "search_seconds")}
        if (best := self.stated_plan(state, ending)) and self.problem:
            with state.stopwatch.phase("verify"):
                initial, refined = solutions or (None, None)
                fields |= describe_plan(self.problem, self.hubs, best.evaluation, refined.stages if refined else None)
                fields["found_by"] = best.found_by
                if initial and refined:
                    exact = [stage.state for stage in best.evaluation.stages]
                    fields["initial_deviations"] = deviations(initial.stages, exact)
                    fields["deviations"] = deviations(refined.stages, exact)
                    summary |= {"total": refined.total, "initial_total": initial.total}
                elif formulation_named(self.options.formulation).nature != "relaxation":
                    summary["total"] = best.model_cost
        return Result(
            **fields,
            status=self.status(state, ending),
            interrupted=interrupted,
            notes=(*self.what_if.notes, *self.notes, *state.notes, *self._bound_notes(state), *self._price_notes()),
            model=ModelSummary(status=ending, bound=state.model_bound, **summary),
            history=tuple(state.history),
            lower_bound=state.lower_bound,
            certified_gap=state.certified_gap,
            seconds=Seconds(**state.stopwatch.seconds()),
        )

    def checkpoint(self, best: Incumbent, seconds: float) -> Result:
        """Of a feasible plan. It states no bound, as that is only settled when the solve ends."""
        assert self.problem is not None
        return Result(
            **self._question(),
            **describe_plan(self.problem, self.hubs, best.evaluation),
            status="feasible",
            notes=(*self.what_if.notes, CHECKPOINT_NOTE, *self._price_notes()),
            found_by=best.found_by,
            model=ModelSummary(status=CHECKPOINT),
            seconds=Seconds(total=seconds),
        )

    def _question(self) -> dict[str, Any]:
        """The fields that say what was asked."""
        options = self.options
        return (
            describe_case(self.case)
            | options.model_dump(include={"scenario", "formulation", "method", "objective", "hub_dispatch"})
            | {
                "topology": Topologies(electricity=options.topology, gas=options.gas_topology),
                "fixed": self.what_if.held is not None,
                "overrides": self.what_if.overrides,
                "options": options.model_dump(),
            }
        )

    def _bound_notes(self, state: SolveState) -> list[str]:
        if not state.contradicted:
            return []
        return [
            "The solver's bound is above the cost of this feasible plan, so it is not reported as a lower bound. "
            "Either the plan is within a limit only by the tolerance, or the solver has erred."
        ]

    def _price_notes(self) -> list[str]:
        case = self.case
        free = self.options.objective == "system" and case.gas and not any(p.gas_price_per_mwh for p in case.profiles)
        return ["The case has no gas_price_per_mwh, so gas and fuel are free."] if free else []
