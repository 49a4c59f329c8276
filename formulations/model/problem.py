"""The upper-level problem: its variables, constraints and objective. docs/model.md prints each as an equation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from hubplan.cases.grouping import grouped
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.model.constraints import operation
from hubplan.formulations.model.constraints.cover import require_peak_cover
from hubplan.formulations.model.constraints.investments import Investments, each_stage
from hubplan.formulations.model.constraints.topology import define_topology
from hubplan.formulations.model.decisions import Decisions
from hubplan.formulations.model.formulation import Context, Curves
from hubplan.formulations.model.formulations.milp_paper import MILP_PAPER
from hubplan.formulations.model.linearisation.polygon import polygon_error
from hubplan.formulations.model.network_model import NetworkModel, Operation
from hubplan.formulations.model.parameters.layout import Layout, NetworkLayout, fixed_layout
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.snapshots import Snapshot, every_snapshot
from hubplan.formulations.model.specification import ModelSpec
from hubplan.formulations.solvers.model import Model

COARSEST_COST_FACTOR = 1000
"""A plan may build nothing, and then cost far less than a typical candidate. A solver must still rank such plans."""


def define_problem(
    spec: ModelSpec, budget: Budget, snapshots: Sequence[Snapshot] | None = None, fixed: Plan | None = None
) -> NetworkModel:
    """Minimise investment plus the cost of operation. Numbers in brackets are the paper's equations.

    The networks are operated in `snapshots`, by default every period of every stage. With a `fixed` plan, investments
    and topology are given, and only the operation is chosen.
    """
    problem, formulation, model = spec.problem, spec.formulation, Model(budget)
    curves = formulation.curves(model, spec.fineness, spec.typical_angle)
    snapshots = every_snapshot(problem) if snapshots is None else snapshots

    if fixed is None:
        investments = Investments(model, problem)  # (8–10, 12–13, 22), and the budgets
        stages = each_stage(model, problem)
        topologies = [define_topology(model, problem, spec.directed_links, investments, stage) for stage in stages]
        if formulation.certifies:
            require_peak_cover(model, problem, investments)  # Valid inequalities
        elif formulation is MILP_PAPER:  # Of another approximation, it is not known how far it lets a rating be passed.
            require_peak_cover(model, problem, investments, polygon_error(spec.fineness.polygon_sides))
        decisions, investment_cost = Decisions(model, problem, investments, topologies), investments.cost
        model.coarsest_cost = COARSEST_COST_FACTOR * problem.negligible_cost or math.inf
        layouts = {stage: topology.layout for stage, topology in enumerate(topologies)}
    else:
        decisions, investment_cost = None, 0.0
        layouts = {t: fixed_layout(problem, spec.directed_links, fixed, t) for t in {s.stage for s in snapshots}}

    operations = []
    for context in _each_context(spec, model, curves, snapshots, layouts):
        generation = operation.define_generation(context)  # (18)
        branch_flows = operation.define_branch_flows(context)
        electricity = formulation.electricity(context, branch_flows)  # Power flow (3–4), voltage limits (14)
        substations = operation.define_substation_supplies(context)  # (19)
        operation.require_feeder_ratings(context, branch_flows, electricity)  # (15)
        operation.require_power_balance(context, substations, generation, branch_flows, electricity)  # (1–2)

        pipe_flows = operation.define_pipe_flows(context)  # (17)
        gas = formulation.gas(context, pipe_flows)  # Weymouth's equation (6), pressure limits (16)
        gates = operation.define_gate_supplies(context)  # (20)
        fuel = operation.define_fuel(context, generation)  # (23)
        operation.require_gas_balance(context, gates, pipe_flows, fuel)  # (5)

        supplies = zip(context.layout.electricity.supplies, substations, strict=True)
        exporting = [p for supply, (_, p, _) in supplies if supply.source.may_export]
        cost = operation.define_cost(context, problem, exporting, generation, branch_flows, electricity, fuel)  # (11)
        operations.append(
            Operation(context, exporting, generation, branch_flows, electricity, pipe_flows, gas, fuel, cost)
        )

    gas_load_cost = sum(map(problem.gas_load_cost, problem.stages))
    model.minimise(investment_cost + sum(one.cost for one in operations) + gas_load_cost)  # (7)
    return NetworkModel(spec, model, curves, operations, decisions)


def _each_context(
    spec: ModelSpec, model: Model, curves: Curves, snapshots: Sequence[Snapshot], layouts: Mapping[int, Layout]
) -> Iterator[Context]:
    """A context for each snapshot, with the layout of its stage."""
    problem, days = spec.problem, grouped(snapshots, lambda snapshot: snapshot.stage)
    for stage in each_stage(model, problem):
        if stage not in days:
            continue
        layout = layouts[stage]
        without_gas = replace(layout, gas=NetworkLayout(layout.gas.network, [], [], {}))
        for snapshot in model.each(days[stage], lambda s: f"period {problem.case.profiles[s.periods[0]].name}"):
            ranges, own = Ranges(problem, snapshot, spec.units), layout if snapshot.with_gas else without_gas
            yield Context(model, curves, spec.fineness, spec.units, own, snapshot, ranges)
