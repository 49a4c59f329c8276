"""Today's switching: the first plan, and the one to return to wherever that costs nothing."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from hubplan.cases.assets import Assets, Link, Network, Site
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.state import SAME_COST
from hubplan.formulations.powerflow.evaluation import Evaluation, evaluate_plan

Sites = frozenset[Site[Any]]


def states_switching(assets: Assets) -> bool:
    """Whether the case says how any link is switched today. If not, all its existing links may well form loops."""
    return any(link.open_today or link.always_in_service for network in assets.networks for link in network.links)


def todays_plan(problem: Problem) -> Plan:
    """Do nothing: no investment, and everything that exists in service, but for the links that are open today."""
    networks, stages = problem.assets.networks, len(problem.stages)
    links = (link for network in networks for link in network.links if not link.open_today)
    sources = (source for network in networks for source in network.sources)
    return Plan({}, (frozenset(site for site in (*links, *sources) if site.existing),) * stages, ({},) * stages)


def with_unswitchable_links(assets: Assets, in_service: Sites) -> Sites:
    """A forest leaves one out only if they form a loop. The verifier then says whether that is allowed."""
    return in_service.union(link for network in assets.networks for link in network.links if link.always_in_service)


def with_less_switching(evaluation: Evaluation, budget: Budget) -> Evaluation:
    """A feasible plan, with each switching undone whose undoing keeps it feasible at the same cost."""
    problem, allowed = evaluation.problem, evaluation.cost * (1 + SAME_COST)
    while True:
        for plan in _with_one_undone(problem, evaluation.plan):
            if not budget.left:
                return evaluation
            if (changed := evaluate_plan(problem, plan)).cost <= allowed:
                evaluation = changed
                break
        else:
            return evaluation


def _with_one_undone(problem: Problem, plan: Plan) -> Iterator[Plan]:
    """Each plan that closes an opened link again, from that stage on while it stays open.

    It feeds a dead node, or it closes a loop, in which a link that was closed in that stage is opened again. The
    switching is thus dropped or put off, so this ends.
    """
    before = todays_plan(problem).in_service[0]
    for stage, now in enumerate(plan.in_service):
        for network in problem.assets.networks:
            for link in (link for link in network.links if link.existing and link in before - now):
                for opened in _ways_to_close(network, now, link):
                    if not opened & before:
                        yield from _exchanged(plan, stage, link, opened)
        before = now


def _ways_to_close(network: Network[Any], in_service: Sites, link: Link[Any]) -> list[Sites]:
    """What to open so that closing a link leaves the network radial: nothing, or any one link of its loop."""
    forest = spanning_forest(network, in_service)
    if (live := len(set(link.ends).intersection(forest.live))) < 2:
        return [frozenset()] * live
    feeding, loop = {branch.child: branch for branch in forest.branches}, dict[Site[Any], bool]()
    for node in link.ends:
        while node in feeding:
            loop[feeding[node].link] = feeding[node].link not in loop
            node = feeding[node].parent
    return [frozenset([other]) for other, is_inside in loop.items() if is_inside]


def _exchanged(plan: Plan, first: int, link: Link[Any], opened: Sites) -> Iterator[Plan]:
    """In as many stages from the first on as have the link open and the other closed, and then in ever fewer."""
    end = first
    while end < len(plan.in_service) and link not in plan.in_service[end] and opened <= plan.in_service[end]:
        end += 1
    for last in range(end, first, -1):
        stages = (sites - opened | {link} if first <= t < last else sites for t, sites in enumerate(plan.in_service))
        yield replace(plan, in_service=tuple(stages))
