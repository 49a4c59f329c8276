"""What a solve has shown, as a result: its status, its notes, and its plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.checkpoints import CHECKPOINT
from hubplan.formulations.core.choices import Method
from hubplan.formulations.core.plan import StageState
from hubplan.formulations.core.result import AddedStep, ModelSummary, Result, Seconds, Status, Topologies
from hubplan.formulations.describe import describe_case, describe_plan, skipped_notes
from hubplan.formulations.hub.lower_level import Hubs
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import WhatIf
from hubplan.formulations.methods.model_solution.fixed_plan import ModelSolution
from hubplan.formulations.methods.state import Incumbent, SolveState
from hubplan.formulations.powerflow.deviations import deviations
from hubplan.formulations.reliability.indices import reliability_notes
from hubplan.formulations.year.rounds import YearRounds

CHECKPOINT_NOTE = "This is a checkpoint: the best plan of a solve that had not ended. Give it to --start to go on."
UNCHECKED_NOTE = "The plan keeps the case's own periods, but its check against the year was not finished."
NO_TIME_NOTE = "The time ran out before the year was prepared. Allow more, or leave the year out with --year skip."


@dataclass
class Conclusion:
    """A solve fills in `hubs`, `problem`, `rounds` and `notes` as it learns them.

    An `ending` is a result's `model.status`.
    """

    case: Case
    options: Options
    what_if: WhatIf
    hubs: Hubs = field(default_factory=list)
    problem: Problem | None = None
    rounds: YearRounds | None = None
    """None unless plans are checked against the year."""
    notes: list[str] = field(default_factory=list)
    hub_too_small: bool = False
    """That proves infeasibility for any formulation."""
    cost_without_criteria: float | None = None
    method: Method = "benders"
    """What `auto` last ran. Every case can be given to this one."""

    def status(self, state: SolveState, ending: str) -> Status:
        if math.isfinite(state.cost):
            if self.rounds and not ((year := self.rounds.year_of(state.incumbent)) and year.holds):
                return "rejected" if year else "no_solution"
            return "certified" if state.certified(self.options.gap) else "feasible"
        if ending == "error":
            return "error"
        if ending == "infeasible" and (state.proves_infeasible or self.hub_too_small):
            return "infeasible"
        return "rejected" if state.incumbent else "no_solution"

    def stated_plan(self, state: SolveState, ending: str) -> Incumbent | None:
        return None if self.status(state, ending) in ("infeasible", "error") else state.incumbent

    def result(
        self, state: SolveState, ending: str, solutions: tuple[ModelSolution, ModelSolution] | None, interrupted: bool
    ) -> Result:
        """`solutions` are the formulation's own for the plan: at the initial fineness, and after refinement."""
        fields, status = self._question(), self.status(state, ending)
        summary = state.work
        if (best := self.stated_plan(state, ending)) and self.problem:
            with state.stopwatch.phase("verify"):
                initial, refined = solutions or (None, None)
                fields |= self._plan(best, refined.stages if refined else None)
                self.notes += reliability_notes(self.case, best.evaluation.plan, fields["stages"])
                if status in ("certified", "feasible") and not fields["exact"].feasible:
                    status = "rejected"  # It does not meet the reliability criteria.
                if status == "no_solution":
                    fields["exact"] = fields["exact"].model_copy(update={"feasible": False})
                if initial and refined:
                    exact = [stage.state for stage in best.evaluation.stages]
                    fields["initial_deviations"] = deviations(initial.stages, exact)
                    fields["deviations"] = deviations(refined.stages, exact)
                    summary |= {"total": refined.total, "initial_total": initial.total}
                elif self.options.definition.nature != "relaxation":
                    summary["total"] = best.model_cost
        year = self.rounds.year_of(best) if self.rounds else None
        notes = *self.notes, *state.notes, *self._bound_notes(state), *self._year_notes(state, best, status)
        return Result(
            **fields,
            added_steps=self._added_steps(best),
            status=status,
            interrupted=interrupted,
            notes=(*self.what_if.notes, *notes, *self._price_notes()),
            model=ModelSummary(status=ending, bound=state.model_bound, **summary),
            history=tuple(state.history),
            lower_bound=state.lower_bound,
            certified_gap=state.certified_gap if status in ("certified", "feasible") else None,
            seconds=Seconds(**state.stopwatch.seconds(), one_year_check=year.seconds if year else 0.0),
        )

    def checkpoint(self, best: Incumbent, seconds: float) -> Result:
        """Of a plan that is feasible but for any criteria. It states no bound, as that is settled only at the end."""
        skipped, fields = skipped_notes(self.case, self.options.year), self._question() | self._plan(best)
        return Result(
            **fields,
            added_steps=self._added_steps(best),
            status="feasible" if fields["exact"].feasible else "rejected",
            notes=(*self.what_if.notes, CHECKPOINT_NOTE, *skipped, *self._price_notes()),
            model=ModelSummary(status=CHECKPOINT),
            seconds=Seconds(total=seconds),
        )

    def problem_of(self, best: Incumbent) -> Problem:
        """With the steps that were added."""
        assert self.problem is not None
        return self.rounds.round_of(best).problem if self.rounds else self.problem

    def _plan(self, best: Incumbent, model_states: Sequence[StageState] | None = None) -> dict[str, Any]:
        hubs, year = (self.rounds.round_of(best).hubs, self.rounds.year_of(best)) if self.rounds else (self.hubs, None)
        criteria = self.options.criteria.model_copy(update={"cost_without": self.cost_without_criteria})
        fields = describe_plan(self.problem_of(best), hubs, best.evaluation, model_states, year=year, criteria=criteria)
        return fields | {"found_by": best.found_by}

    def _added_steps(self, best: Incumbent | None) -> tuple[AddedStep, ...]:
        return self.rounds.round_of(best).added if self.rounds else ()

    def _question(self) -> dict[str, Any]:
        """The fields that say what was asked."""
        options = self.options
        return (
            describe_case(self.case)
            | options.model_dump(include={"scenario", "formulation", "objective", "hub_dispatch"})
            | {
                "method": self.method if options.method == "auto" else options.method,
                "topology": Topologies(electricity=options.topology, gas=options.gas_topology),
                "criteria": options.criteria or None,
                "fixed": self.what_if.held is not None,
                "fixed_until": self.what_if.held_until,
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

    def _year_notes(self, state: SolveState, best: Incumbent | None, status: Status) -> list[str]:
        if self.case.series is None:
            return []
        notes = skipped_notes(self.case, self.options.year)
        if self.rounds:
            notes += [*self.rounds.year.notes, *[UNCHECKED_NOTE] * (best is not None and status == "no_solution")]
        elif self.options.year == "check" and self.problem and status == "no_solution":
            notes.append(NO_TIME_NOTE)
        added = len(self._added_steps(best))
        periods = "the case's own periods" + f" and {counted(added, 'added step')} of the series" * bool(added)
        if state.lower_bound is not None:
            notes.append(f"The bound is for {periods}, so also for plans that keep those and the whole year.")
        elif status == "infeasible" and added:
            notes.append(f"The proof is for {periods}, so no plan keeps those and the whole year.")
        return notes

    def _price_notes(self) -> list[str]:
        case = self.case
        free = self.options.objective == "system" and case.gas and not any(p.gas_price_per_mwh for p in case.profiles)
        return ["The case has no gas_price_per_mwh, so gas and fuel are free."] if free else []
