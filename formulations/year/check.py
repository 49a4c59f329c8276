"""A plan in every step of the measured year, in every stage."""

import time
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.grouping import grouped
from hubplan.cases.periods import weighted_hours
from hubplan.cases.series import step_name
from hubplan.cases.wording import counted
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan, SetPoints, StageSetPoints
from hubplan.formulations.core.result import Extreme, Violation, WorstStep, YearCheck
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.powerflow.stage import StageEvaluation
from hubplan.formulations.year.dispatch import YearDispatch
from hubplan.formulations.year.measured import MeasuredYear
from hubplan.formulations.year.steps import Breach

KEPT_STAGES = 64
"""A search often changes only some stages of a plan, so the checks of so many are kept."""


@dataclass(frozen=True, eq=False)
class StageYear:
    record: YearCheck
    breaches: list[Breach]
    """One for each limit or rule, worst first. Each violation names its step."""
    set_points: StageSetPoints
    """In every step."""
    seconds: float


@dataclass(frozen=True, eq=False)
class PlanYear:
    stages: tuple[StageYear, ...]

    @property
    def holds(self) -> bool:
        return not self.breaches

    @property
    def breaches(self) -> list[Breach]:
        return [breach for stage in self.stages for breach in stage.breaches]

    @property
    def seconds(self) -> float:
        return sum(stage.seconds for stage in self.stages)

    def extended(self, evaluation: Evaluation, steps: Sequence[int]) -> Plan:
        """The plan that was checked, with its set points in these steps appended."""
        plan, idle = evaluation.plan, SetPoints(*np.zeros((2, len(evaluation.problem.periods))))

        def appended(own: SetPoints, year: SetPoints) -> SetPoints:
            return SetPoints(np.append(own.p_mw, year.p_mw[steps]), np.append(own.q_mvar, year.q_mvar[steps]))

        set_points = (
            {site: appended(own.get(site, idle), year) for site, year in stage.set_points.items()}
            for own, stage in zip(plan.set_points, self.stages, strict=True)
        )
        return replace(plan, set_points=tuple(set_points))


class YearChecker:
    def __init__(self, year: MeasuredYear) -> None:
        self._year = year
        self._known: dict[Hashable, StageYear] = {}

    def check(self, evaluation: Evaluation, budget: Budget) -> PlanYear:
        """Raises `OutOfTime` unless every step is done."""
        return PlanYear(tuple(self._stage(evaluated, budget) for evaluated in evaluation.stages))

    def _stage(self, evaluated: StageEvaluation, budget: Budget) -> StageYear:
        dispatch = YearDispatch(self._year.problem, evaluated, with_generators=self._year.scenario != "dp")
        plan = dispatch.plan
        points = tuple((site, own.p_mw.tobytes(), own.q_mvar.tobytes()) for site, own in plan.set_points[0].items())
        key = evaluated.stage, plan.configuration, points
        if (known := self._known.get(key)) is None:
            if len(self._known) >= KEPT_STAGES:
                self._known.clear()
            known = self._known[key] = self._run(dispatch, evaluated, budget)
        return known

    def _run(self, dispatch: YearDispatch, evaluated: StageEvaluation, budget: Budget) -> StageYear:
        started, series, runs = time.monotonic(), self._year.series, []
        for steps in self._year.chunks(evaluated.stage):
            budget.check()
            runs.append(dispatch.run(steps, budget))
        plans, results, saved = zip(*runs, strict=True)
        failing = sum(int((found.passes_limit | found.breaks_rule).sum()) for found in results)
        breaches = self._merged(breach for found in results for breach in found.breaches)
        worst = [WorstStep(step=b.step + 1, time=series.times[b.step], violation=b.violation) for b in breaches[:1]]
        losses, typical = series.hours * sum(found.losses_mw.sum() for found in results), evaluated.losses_mw
        hours_a_year = 365 * weighted_hours(evaluated.problem.case)
        record = YearCheck(
            steps=len(series.times),
            steps_in_violation=failing,
            hours_in_violation=failing * series.hours,
            worst=next(iter(worst), None),
            losses_mwh=None if np.isnan(losses) else losses,
            typical_losses_mwh=None if typical is None else float(hours_a_year @ typical),
            redispatched_steps=sum(saved),
            extremes=_extremes(extreme for found in results for extreme in found.extremes),
        )
        set_points = {
            site: SetPoints(*np.hstack([[own.p_mw, own.q_mvar] for own in (p.set_points[0][site] for p in plans)]))
            for site in dispatch.plan.set_points[0]
        }
        return StageYear(record, breaches, set_points, time.monotonic() - started)

    def _merged(self, breaches: Iterable[Breach]) -> list[Breach]:
        merged = []
        for same in grouped(breaches, lambda breach: limit_of(breach.violation)).values():
            worst, count = max(same, key=lambda breach: breach.share), sum(breach.count for breach in same)
            when = step_name(self._year.series, worst.step)
            message = f"stage {worst.violation.stage}, {when}: {worst.text}"
            message += f" (and in {counted(count - 1, 'more step')})" * (count > 1)
            violation = worst.violation.model_copy(update={"period": when, "message": message})
            merged.append(replace(worst, violation=violation, count=count))
        return sorted(merged, key=lambda breach: -breach.share)


def limit_of(violation: Violation) -> Hashable:
    return violation.stage, violation.kind, violation.element, violation.name, violation.limit


def _extremes(found: Iterable[Extreme]) -> tuple[Extreme, ...]:
    return tuple(
        (min if quantity.startswith("lowest") else max)(same, key=lambda extreme: extreme.value)
        for quantity, same in grouped(found, lambda extreme: extreme.quantity).items()
    )
