"""The least-violating plan of a solve that has no feasible one. It is a heuristic's, so it proves nothing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import GAS_ELEMENTS, Network, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.search.construction import construct
from hubplan.formulations.methods.search.running import can_search, search_by_itself
from hubplan.formulations.methods.search.scheduling import brought_forward
from hubplan.formulations.methods.search.trace import SearchTrace
from hubplan.formulations.methods.search.violations import excess
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

CONSTRUCTION_SHARE, SEARCH_SHARE = 0.2, 0.6
"""The largest shares of the time left, where the solve itself did not construct a plan, or did not search."""


class LeastViolation:
    """`best` is the least-violating plan so far. It may turn out to be feasible."""

    def __init__(self, problem: Problem, start: Plan | None, trace: SearchTrace) -> None:
        self._problem, self._start, self._trace = problem, start, replace(trace)
        self.best: Evaluation | None = None

    def offer(self, evaluation: Evaluation) -> None:
        """A tie goes to the later plan."""
        if self.best is None or _total_violation(evaluation) <= _total_violation(self.best):
            self.best = evaluation

    def run(self, budget: Budget, search_with: Options | None = None) -> None:
        """Takes the plans of the trace. It constructs one if there is none, and searches only if given options."""
        problem, trace = self._problem, self._trace
        share = budget.within(CONSTRUCTION_SHARE * budget.left)
        trace.constructed = first = trace.constructed or construct(problem, self._start, share)
        self.offer(first)
        if search_with and not first.feasible and can_search(problem):
            share = budget.within(SEARCH_SHARE * budget.left)
            search_by_itself(problem, [first.plan], search_with, trace, share, until_feasible=True)
        if trace.decode_best:
            self.offer(evaluate_plan(problem, trace.decode_best()))
        for network in problem.assets.networks:
            for plan in self._with_loops_closed(network):
                budget.check()
                if _total_violation(meshed := evaluate_plan(problem, plan)) < _total_violation(self.best or first):
                    self.best = meshed

    def lift_budgets(self, budget: Budget, search_with: Options | None = None) -> None:
        """The best plan may break a limit only to keep a budget, or overspend far more than it must.

        So a cheap plan is sought with no budgets, and then fitted to them as well as it can be.
        """
        problem, best = self._problem, self.best
        if not (problem.budgets and problem.held is None and best) or best.feasible:
            return
        free = LeastViolation(replace(problem, budgets=None), best.plan, SearchTrace())
        with suppress(OutOfTime):
            free.run(budget)
            if search_with and free.best and can_search(problem):
                starts, share = [free.best.plan], budget.within(SEARCH_SHARE * budget.left)
                search_by_itself(free._problem, starts, search_with, free._trace, share, until_feasible=False)
                free.run(budget)
        if free.best:
            investments = brought_forward(problem, free.best.plan.investments)
            self.offer(evaluate_plan(problem, replace(free.best.plan, investments=investments)))

    def _with_loops_closed(self, network: Network[Any]) -> Iterator[Plan]:
        """The search's plans are radial, and may fail where a meshed one would not.

        So a network that fails, and may be meshed, is tried with all its links in service: first those that are
        installed, and then with the type of least impedance built at every site.
        """
        best, problem, is_gas = self.best, self._problem, network is self._problem.assets.gas
        if not (best and network.meshed and any((v.element in GAS_ELEMENTS) == is_gas for v in best.violations)):
            return
        yield _closed(network, best.plan)
        if problem.held is None:
            investments = dict(best.plan.investments)
            for link in filter(problem.has_choice, network.links):
                option = min(link.options, key=lambda option: abs(link_impedance(problem.case, link, option)))
                if option is not link.existing:
                    investments[link] = Investment(option, problem.first_free_stage)
            yield _closed(network, replace(best.plan, investments=investments))


def _closed(network: Network[Any], plan: Plan) -> Plan:
    """With every installed link in service that a source reaches."""
    stages: list[frozenset[Site[Any]]] = []
    for stage, in_service in enumerate(plan.in_service):
        closed = in_service.union(link for link in network.links if plan.installed(link, stage))
        stages.append(closed.difference(spanning_forest(network, closed).islanded))
    return replace(plan, in_service=tuple(stages))


def _total_violation(evaluation: Evaluation) -> tuple[int, int, float, float]:
    """Broken rules count first, then load flows that diverge, the sum of the excesses over limits, and overspending."""
    violations = [violation for violation in evaluation.violations if violation.kind != "budget"]
    overspent = sum((v.value or 0) - (v.limit or 0) for v in evaluation.violations if v.kind == "budget")
    diverged = sum(violation.kind == "diverged" for violation in violations)
    limits = [violation for violation in violations if violation.limit is not None]
    return len(violations) - len(limits) - diverged, diverged, sum(map(excess, limits)), overspent
