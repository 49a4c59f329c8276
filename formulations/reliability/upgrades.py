"""The larger types that let a substation's circuits keep their limits at the peak."""

from collections.abc import Sequence
from typing import Any

from hubplan.cases.assets import Option, Site, Source
from hubplan.cases.problem import Problem
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.reliability.editing import built
from hubplan.formulations.reliability.peak_flows import CircuitFlow, Feeders, PeakFlows

MAX_PASSES = 12

Upgrade = tuple[Site[Any], Option[Any]]


def upgraded(
    problem: Problem, flows: PeakFlows, plan: Plan, stage: int, source: Source, circuits: Sequence[Feeders]
) -> Plan | None:
    """An overloaded site gets its cheapest sufficient type, and a voltage the upgrades that gain most for their cost.

    None if that does not suffice.
    """
    for _ in range(MAX_PASSES):
        now = [frozenset(_installed(plan, flows.link_of[option], stage) for option in own) for own in circuits]
        rating = _installed(plan, source, stage).rating
        if flows.keeps_limits(source, rating, now):
            return plan
        if failing := [own for own in now if not flows.verdict(source, own).keeps_limits]:
            flow = flows.solve(source, failing[0])
            upgrades = [_sufficient(*overload) for overload in flow.overloaded] or [*_for_voltage(flows, flow)]
        else:
            needed = abs(flows.supplied_mva(source, now))
            upgrades = [_sufficient(source, needed)] if needed > rating else []
        for upgrade in upgrades or [None]:
            if upgrade is None or (stronger := built(problem, plan, *upgrade, stage)) is None:
                return None
            plan = stronger
    return None


def _installed(plan: Plan, site: Site[Any], stage: int) -> Option[Any]:
    option = plan.installed(site, stage)
    assert option is not None
    return option


def _sufficient(site: Site[Any], mva: float) -> Upgrade | None:
    enough = [option for option in site.candidates if option.rating >= mva]
    return (site, min(enough, key=lambda option: option.cost)) if enough else None


def _for_voltage(flows: PeakFlows, flow: CircuitFlow) -> list[Upgrade]:
    """On the way to the worst bus, until the first-order gains make up what it lacks."""
    if (worst := flows.worst_voltage(flow)) is None:
        return []
    (bus, lack), impedance, offers = worst, flows.impedance_pu, []
    for branch, option in zip(reversed(flow.branches), reversed(flow.options), strict=True):
        if branch.child == bus:
            sign, paid = (1 if lack > 0 else -1), (0.0 if option is branch.link.existing else option.cost)
            for other in branch.link.candidates:
                gain = sign * ((impedance[option] - impedance[other]) * flow.current_pu[bus]).real
                if gain > 0 and other.rating >= option.rating:
                    offers.append((max(other.cost - paid, 0.0) / min(gain, abs(lack)), gain, branch.link, other))
            bus = branch.parent
    chosen: dict[Site[Any], Option[Any]] = {}
    gained = 0.0
    for _, gain, link, other in sorted(offers, key=lambda offer: offer[0]):
        if link not in chosen and gained < abs(lack):
            chosen[link], gained = other, gained + gain
    return list(chosen.items())
