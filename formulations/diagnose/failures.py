"""Where an infeasible plan fails, in words: its worst violations, each with the feeder or pipe most at fault."""

import math
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import GAS_KINDS, Link
from hubplan.cases.grouping import grouped
from hubplan.cases.problem import Problem
from hubplan.formulations.core.forest import Branch, spanning_forest
from hubplan.formulations.core.plan import SetPoints
from hubplan.formulations.core.result import Violation
from hubplan.formulations.diagnose.necessary_conditions import ALLOW_EXPORT
from hubplan.formulations.methods.search.violations import excess
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.powerflow.stage import StageEvaluation

MOST_OF_A_KIND = 3
MOST_HALVINGS = 40


def failures(problem: Problem, evaluation: Evaluation) -> list[str]:
    """A line for each of the worst places of each kind. Of the nodes that one link is at fault for, one is named.

    Budgets come last.
    """
    stages, lines = [_StageFailures(problem, stage) for stage in evaluation.stages], list[str]()
    ranked = sorted(evaluation.violations, key=lambda v: (v.kind == "budget", -excess(v), -v.stage))
    for violations in grouped(ranked, lambda violation: (violation.kind, violation.element)).values():
        worst: dict[object, Violation] = {}
        for violation in violations:
            place = violation.stage if violation.kind == "budget" else violation.name
            worst.setdefault(stages[violation.stage - 1].at_fault(violation) or place, violation)
            if len(worst) == MOST_OF_A_KIND:
                break
        lines += [stages[violation.stage - 1].describe(violation) for violation in worst.values()]
    if more := len(ranked) - len(lines):
        lines.append(f"and {more:,} more violation{'s' * (more > 1)}, in other places or stages")
    return lines


class _StageFailures:
    def __init__(self, problem: Problem, evaluation: StageEvaluation) -> None:
        self._problem, self._evaluation = problem, evaluation
        plan, stage = evaluation.plan, evaluation.stage
        built = {site for site in plan.in_service[stage] if plan.installed(site, stage)}
        self._feeding: dict[tuple[str, str], tuple[Branch[Any], str]] = {
            (network.node_kind, network.nodes[branch.child]): (branch, network.nodes[branch.parent])
            for network in problem.assets.networks
            for branch in spanning_forest(network, built).branches
        }
        """By a node's kind and name: the branch that feeds it, and its parent's name."""

    def at_fault(self, violation: Violation) -> Link[Any] | None:
        """For a voltage or pressure, the link that changes it most on the way from the source."""
        changes = self._changes(violation)
        return max(changes, key=changes.__getitem__, default=None)

    def describe(self, violation: Violation) -> str:
        when = f"stage {violation.stage}, period {violation.period}"
        if violation.kind in ("voltage", "pressure"):
            return f"{when}: {self._node(violation)}"
        if violation.kind == "diverged" and (collapse := self._collapse()):
            return collapse
        if violation.kind == "rating":
            site, percent = f"{violation.element.replace('_', ' ')} {violation.name}", 100 * (1 + excess(violation))
            unit = "m³/h" if violation.element in GAS_KINDS else "MVA"
            flow = f"{violation.value:,.6g} of {violation.limit:,g} {unit}"
            return f"{when}: {site} carries {percent:.1f}% of its rating ({flow})"
        if violation.kind == "export" and violation.element == "substation":
            exported = f"{-(violation.value or 0):,.4g} MW"
            return f"{when}: substation {violation.name} would have to export {exported}; {ALLOW_EXPORT}"
        return self._spending(violation) if violation.kind == "budget" else violation.message

    def _spending(self, violation: Violation) -> str:
        investments, stage = self._evaluation.plan.investments, self._evaluation.stage
        own = [(site, made.option) for site, made in investments.items() if made.stage == stage]
        site, option = max(own, key=lambda pair: pair[1].cost)
        return f"{violation.message}; the largest is {option} at {site}, for {option.cost:,.8g}"

    def _node(self, violation: Violation) -> str:
        assert violation.value is not None and violation.limit is not None and violation.period is not None
        unit, falls = "bar" if violation.kind == "pressure" else "pu", self._falls(violation)
        verb = "collapses" if violation.value == 0 else "falls" if falls else "rises"
        digits = next((n for n in range(4, 8) if f"{violation.value:.{n}g}" != f"{violation.limit:.{n}g}"), 8)
        text = f"{violation.element.replace('_', ' ')} {violation.name} {verb} to {violation.value:.{digits}g} {unit}"
        text += f", against a limit of {violation.limit:g} {unit}"
        changes = {link: change for link, change in self._changes(violation).items() if change > 0}
        if not changes:
            return text
        link, state = max(changes, key=changes.__getitem__), self._evaluation.state
        period = self._evaluation.checks.periods.index(violation.period)
        if link.kind == "pipe":
            flow = f"{abs(state.flow_m3h[link][period]):,.6g} m³/h"
        else:
            flow = f"{math.hypot(state.p_mw[link][period], state.q_mvar[link][period]):,.4g} MVA"
        installed = self._evaluation.plan.installed(link, self._evaluation.stage)
        share = f"{100 * changes[link] / sum(changes.values()):.0f}% of the {'drop' if falls else 'rise'}"
        text += f"; {link} ({link.length_km:g} km of {installed}, carrying {flow}) causes {share}"
        return text if falls or link.kind == "pipe" else text + self._infeed_behind(link, period)

    def _infeed_behind(self, link: Link[Any], period: int) -> str:
        """A clause that names the largest net in-feed downstream of a feeder, if there is any."""
        buses = list[int]()
        for branch, _ in self._feeding.values():
            if branch.link is link or (branch.link.kind == "feeder" and branch.parent in buses):
                buses.append(branch.child)
        infeed = -self._problem.demands[self._evaluation.stage].p_mw[:, period]
        bus = max(buses, key=infeed.__getitem__)
        where = f"{infeed[bus]:,.4g} MW at bus {self._problem.assets.electricity.nodes[bus]}"
        return f", and the largest net in-feed behind it is {where}" if infeed[bus] > 0 else ""

    def _changes(self, violation: Violation) -> dict[Link[Any], float]:
        """How far each link between the source and a node moves the squared voltage or pressure towards its limit."""
        if violation.kind not in ("voltage", "pressure") or violation.period is None:
            return {}
        period, node = self._evaluation.checks.periods.index(violation.period), violation.name
        changes, sign = {}, 1 if self._falls(violation) else -1
        while (violation.element, node) in self._feeding:
            branch, node = self._feeding[violation.element, node]
            changes[branch.link] = sign * self._squared_drop(branch, period)
        return changes

    def _falls(self, violation: Violation) -> bool:
        network = self._problem.assets.gas if violation.kind == "pressure" else self._problem.assets.electricity
        return (violation.value or 0) <= network.high

    def _squared_drop(self, branch: Branch[Any], period: int) -> float:
        """A pipe's is found from its flow, as a pressure that has collapsed is stated as zero."""
        link, evaluation = branch.link, self._evaluation
        if link.kind == "feeder":
            voltage = evaluation.state.voltage_pu
            return float(voltage[branch.parent][period] ** 2 - voltage[branch.child][period] ** 2)
        option = evaluation.plan.installed(link, evaluation.stage)
        assert option is not None
        flow = evaluation.state.flow_m3h[link][period] * (1 if branch.forward else -1)
        return float(link_impedance(self._problem.case, link, option).real * flow * abs(flow))

    def _collapse(self) -> str | None:
        """A load flow that diverges names no bus, so the load and the in-feed are halved until there is one."""
        network = self._problem.assets.electricity
        for halvings in range(1, MOST_HALVINGS + 1):
            lighter = _scaled(self._problem, self._evaluation, share := 0.5**halvings)
            if voltages := {e.quantity: e for e in lighter.checks.extremes if e.quantity.endswith("_voltage")}:
                lowest, highest = voltages["lowest_voltage"], voltages["highest_voltage"]
                rises = highest.value - network.high > max(network.low - lowest.value, 0)
                extreme, limit, power = (highest, network.high, "in-feed") if rises else (lowest, network.low, "load")
                place = extreme.model_dump(include={"element", "name", "stage", "period", "value"})
                worst = Violation(kind="voltage", limit=limit, message="", **place)
                return (
                    f"stage {worst.stage}, period {worst.period}: the voltage collapses, so there is no load flow. "
                    f"At {100 * share:.3g}% of the {power}, {_StageFailures(lighter.problem, lighter)._node(worst)}"
                )
        return None


def _scaled(problem: Problem, evaluation: StageEvaluation, share: float) -> StageEvaluation:
    """The stage with this share of its electric load and of its generators' output."""
    demands = tuple(replace(d, p_mw=share * d.p_mw, q_mvar=share * d.q_mvar) for d in problem.demands)
    set_points = tuple(
        {site: SetPoints(share * points.p_mw, share * points.q_mvar) for site, points in day.items()}
        for day in evaluation.plan.set_points
    )
    plan = replace(evaluation.plan, set_points=set_points)
    return StageEvaluation(replace(problem, demands=demands), plan, evaluation.stage).run()
