"""The reason for each investment: the plan is evaluated without it, from the stage in which it is built."""

from dataclasses import dataclass, field, replace
from typing import Any

from hubplan.cases.assets import Site
from hubplan.cases.horizon import stage_years
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Criteria, Reason, Reliability, Result, Violation
from hubplan.formulations.powerflow.evaluation import Evaluation, stage_costs_of
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.reasons.areas import Areas
from hubplan.formulations.reasons.failures import GRAVEST_FIRST, excess, failures_of, is_low, named
from hubplan.formulations.reasons.variants import Transfers, switched, without
from hubplan.formulations.reliability.indices import FaultStudy, violations_of

KINDS: dict[str, Any] = {"unserved": "supply", "n_minus_1": "reliability", "saidi": "reliability"}
"""A reason's kind, by that of its gravest violation. Any other is a `limit`."""
MOST_FAILURES = 2


@dataclass(frozen=True, eq=False)
class _Outcome:
    """A stage without one investment, and with the sites `closed` in its place."""

    plan: Plan
    closed: tuple[Site[Any], ...]
    violations: list[Violation]
    """Those that the plan itself lacks, or has in a lesser degree."""
    stopped: list[str]
    """The generators that lose their bus or their gas."""
    extra_cost: float | None
    """Of operation, as a present value. None without a load flow."""

    @property
    def rank(self) -> tuple[int, float, float]:
        """Lower is better."""
        gravest = min((GRAVEST_FIRST.index(own.kind) for own in self.violations), default=len(GRAVEST_FIRST))
        worst = max((excess(own) for own in self.violations if own.kind == GRAVEST_FIRST[gravest]), default=0.0)
        return -gravest, worst, self.extra_cost or 0.0


@dataclass
class Reasons:
    """`evaluation` is of the plan of `result`."""

    evaluation: Evaluation
    result: Result
    _studies: dict[int, FaultStudy] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.problem, self.plan = self.evaluation.problem, self.evaluation.plan
        self._areas = [Areas(self.problem, self.plan, stage) for stage in self.problem.stages]
        networks, stages = self.problem.assets.networks, self.problem.stages
        self._transfers = [[Transfers(network, self.plan, stage) for stage in stages] for network in networks]
        self.criteria = self.result.criteria or Criteria()
        self.operation = "energy" if self.problem.buys_energy else "losses"
        known = [*(self.result.exact.violations if self.result.exact else ()), *self.evaluation.violations]
        periods = {None, *(period.name for period in self.problem.case.profiles)}
        self._known = {_limit_of(own): excess(own) for own in known if own.period in periods}

    def of(self, site: Site[Any]) -> Reason:
        first, reduced = self.plan.investments[site].stage, without(self.plan, {site})
        outcomes: list[_Outcome] = []
        for stage in self.problem.stages[first:]:
            outcomes.append(self._best_outcome(site, reduced, stage))
            if outcomes[-1].violations:
                return self._needed(site, outcomes)
        return self._not_needed(site, outcomes)

    def _best_outcome(self, site: Site[Any], reduced: Plan, stage: int) -> _Outcome:
        options: list[tuple[Site[Any], ...]] = [()]
        for network, transfers in zip(self.problem.assets.networks, self._transfers, strict=True):
            if not site.existing and site.kind in (network.link_kind, network.source_kind):
                options += transfers[stage].without(site)
        return min((self._outcome(site, reduced, stage, closed) for closed in options), key=lambda own: own.rank)

    def _outcome(self, site: Site[Any], reduced: Plan, stage: int, closed: tuple[Site[Any], ...]) -> _Outcome:
        plan = switched(reduced, stage, reduced.in_service[stage].union(closed))
        planned, check = self._areas[stage].compare(plan, (site, *closed))
        for own in planned.checks.violations:  # A load flow that fails elsewhere hides these from the result.
            self._known.setdefault(_limit_of(own), excess(own))
        found = check.checks.violations
        stopped = [own.name for own in found if (own.kind, own.element) == ("no_source", "generator")]
        if stopped:
            running = ({unit: own for unit, own in s.items() if unit.name not in stopped} for s in plan.set_points)
            plan = replace(plan, set_points=tuple(running))
        violations = self._worsened(found)
        if self.criteria and not violations:
            stages = [self._reliability(plan, stage) if own == stage else None for own in range(stage + 1)]
            violations = self._worsened([*violations_of(self.criteria, stages)])
        before, now = (getattr(stage_costs_of(own), self.operation) for own in (planned, check))
        return _Outcome(plan, closed, violations, stopped, None if None in (now, before) else now - before)

    def _worsened(self, violations: list[Violation]) -> list[Violation]:
        """The new ones if there are any, so that a rejected plan's own are not taken for the reason."""
        counted = [own for own in violations if own.kind in GRAVEST_FIRST]
        new = [own for own in counted if _limit_of(own) not in self._known]
        return new or [own for own in counted if excess(own) > self._known[_limit_of(own)] + TOLERANCE]

    def _reliability(self, plan: Plan, stage: int) -> Reliability | None:
        """Plans with the same set points share a study, and with it the load flows of their unchanged circuits."""
        if stage not in self._studies:
            self._studies[stage] = FaultStudy(self.problem, stage, self.plan)
        shared = plan.set_points[stage] == self.plan.set_points[stage]
        faults = (self._studies[stage] if shared else FaultStudy(self.problem, stage, plan)).faults(plan)
        return faults.record(self.problem.assets.electricity.links) if faults else None

    def _needed(self, site: Site[Any], outcomes: list[_Outcome]) -> Reason:
        last, stage = outcomes[-1], self.plan.investments[site].stage + len(outcomes) - 1
        failures = failures_of(self.problem, last.violations)
        worst, what = failures[0].worst, ", and ".join(failure.message for failure in failures[:MOST_FAILURES])
        sentences = [f"Without it in {self._when(stage)}{_changes(last)}, {what}."]
        sentences += ["The plan breaks that limit too, but by less."] * (_limit_of(worst) in self._known)
        sentences += self._why_early(site, outcomes[:-1])
        return Reason(
            kind=KINDS.get(worst.kind, "limit"), message=" ".join(sentences), stage=stage + 1, violation=worst
        )

    def _why_early(self, site: Site[Any], earlier: list[_Outcome]) -> list[str]:
        """`earlier` are the stages from its own in which nothing fails without it."""
        if not earlier:
            return []
        made, budgets = self.plan.investments[site], self.problem.budgets
        later = [
            stage
            for stage in range(made.stage + 1, made.stage + len(earlier) + 1)
            if budgets is None or self.plan.spent(stage) + made.option.cost <= budgets[stage] * (1 + TOLERANCE)
        ]
        if not later:
            return ["It is built before then, as no later budget up to that time has room for it."]
        if (saving := _saving(earlier[: later[-1] - made.stage])) is None:
            return []
        dearer = self.problem.net_cost(made.option, made.stage) - self.problem.net_cost(made.option, later[-1])
        return [f"Not waiting until {self._when(later[-1])} costs {self._money(dearer)}, and {self._saves(saving)}."]

    def _not_needed(self, site: Site[Any], outcomes: list[_Outcome]) -> Reason:
        made = self.plan.investments[site]
        if (saving := _saving(outcomes)) is None:
            return Reason(kind="unknown", message="Its effect is unknown, as some stage has no load flow.")
        cost, scope = self.problem.net_cost(made.option, made.stage), " in the typical days and stress cases"
        switching = next((outcome for outcome in outcomes if outcome.closed or outcome.stopped), outcomes[0])
        breaks = f"no {'further ' * bool(self._known)}limit breaks{scope * bool(self.problem.case.series)}"
        pays = saving > cost
        message = f"Without it{_changes(switching)}, {breaks}. It {self._saves(saving)}, "
        message += f"{'more than' if pays else 'which does not repay'} its net cost of {self._money(cost)}."
        if not pays and (own := self.result.stages[made.stage].reliability) and own.saidi_hours is not None:
            other = self._reliability(outcomes[0].plan, made.stage)
            if other and other.saidi_hours is not None and other.saidi_hours > own.saidi_hours * (1 + TOLERANCE):
                lowers = f"from {other.saidi_hours:.3g} to {own.saidi_hours:.3g} hours a year"
                message += f" It lowers SAIDI in {self._when(made.stage)} {lowers}."
        return Reason(kind="saving" if pays else "unneeded", message=message, operating_saving=saving)

    def _saves(self, saving: float) -> str:
        if not round(saving):
            return f"saves nothing in {self.operation}"
        return f"{'saves' if saving > 0 else 'adds'} {self._money(abs(saving))} in {self.operation}"

    def _money(self, amount: float) -> str:
        return f"{amount:,.0f} {self.result.currency or 'dollars'}"

    def _when(self, stage: int) -> str:
        return stage_years(self.problem.case.horizon, stage) or f"stage {stage + 1}"


def _limit_of(violation: Violation) -> tuple[object, ...]:
    return violation.stage, violation.kind, violation.element, violation.name, is_low(violation)


def _saving(outcomes: list[_Outcome]) -> float | None:
    known = [outcome.extra_cost for outcome in outcomes if outcome.extra_cost is not None]
    return sum(known) if len(known) == len(outcomes) else None


def _changes(outcome: _Outcome) -> str:
    closed = [named(site.kind.replace("_", " "), site.name) for site in outcome.closed]
    groups = {"switched in": closed, "cut off": [named("generator", name) for name in outcome.stopped]}
    changes = [f"{' and '.join(names)} {what}" for what, names in groups.items() if names]
    return f", with {' and '.join(changes)}" * bool(changes)
