"""The circuits of a plan that fail whatever the rest of the network does.

With in-feed, a cone relaxation can hide an overvoltage or a reverse overload behind fictitious losses, and no tangent
helps. A no-good cut on the failing circuit alone excludes all the plans that share it.
"""

from hubplan.formulations.core.forest import Circuit, circuits_of, spanning_forest
from hubplan.formulations.powerflow.stage import StageEvaluation


def failing_circuits(evaluated: StageEvaluation) -> list[Circuit]:
    """Those with no generator that break a voltage limit or a rating. There are none without in-feed, or in a mesh."""
    problem, plan, stage = evaluated.problem, evaluated.plan, evaluated.stage
    network = problem.assets.electricity
    if network.meshed or not problem.demands[stage].has_infeed:
        return []
    broken = {(v.element, v.name) for v in evaluated.checks.violations if v.kind in ("voltage", "rating")}
    generating = {site.bus for site in problem.assets.generators if plan.installed(site, stage)}
    return [
        circuit
        for circuit in circuits_of(spanning_forest(network, plan.in_service[stage]))
        if generating.isdisjoint(circuit.nodes)
        and any({("bus", network.nodes[b.child]), ("feeder", b.link.name)} & broken for b in circuit.branches)
    ]
