"""The variables and constraints of one load snapshot that all formulations share. Everything is per unit."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from hubplan.cases.assets import Option, Site, Source
from hubplan.cases.problem import Problem
from hubplan.cases.schema import PipeType
from hubplan.formulations.model.formulation import BranchFlow, Context, Delivery, ElectricPhysics, PipeFlow
from hubplan.formulations.model.parameters.layout import Arc, GeneratingUnit, each_node
from hubplan.formulations.solvers.model import Expr, Model

NodalTerms = list[tuple[int, Expr]]
"""Terms of the gas balances, each with its node."""
Injections = list[tuple[int, Expr, Expr]]
"""Buses, each with the P and Q that enter it."""


@dataclass(frozen=True, eq=False)
class GeneratorOutput:
    unit: GeneratingUnit
    p: Expr
    q: Expr


def define_generation(context: Context) -> list[GeneratorOutput]:
    """P ≥ 0 and P² + Q² ≤ (rating · on)²."""
    return [
        GeneratorOutput(unit, *_injection(context, "generator", unit.option, math.inf, unit.on, unit.generator))
        for unit in context.model.each(context.layout.units)
    ]


def define_substation_supplies(context: Context) -> Injections:
    """P² + Q² ≤ (rating · on)², and P ≥ 0 unless it may export. The radius is cut to the most that can flow."""
    most = context.ranges.supply_mva
    return [
        (supply.source.node, *_injection(context, "substation", supply.option, most, supply.on, supply.source))
        for supply in context.model.each(context.layout.electricity.supplies)
    ]


def define_branch_flows(context: Context) -> list[BranchFlow]:
    """P and Q at the sending end of each arc: within its range while it is on, else 0."""
    model, flows = context.model, []
    for arc in model.each(context.layout.electricity.arcs):
        limits = context.ranges.feeder(arc)
        p = _semicontinuous(model, "feeder_p", arc.on, limits.p_low, limits.apparent)
        q = _semicontinuous(model, "feeder_q", arc.on, limits.q_low, limits.apparent)
        flows.append(BranchFlow(arc, p, q, limits))
    return flows


def require_feeder_ratings(context: Context, flows: list[BranchFlow], electricity: ElectricPhysics) -> None:
    """P² + Q² ≤ (rating · on)² at both ends. An end is left out where the ranges show that it cannot bind."""
    for sent, delivered in zip(context.model.each(flows), electricity.deliveries, strict=True):
        arc, rating = sent.arc, context.units.power_rating(sent.arc.option)
        if sent.range.apparent + sent.range.charging >= rating:
            family, (at_parent, at_child) = (context.snapshot, arc.directed), terminal_flows(sent, delivered)
            reverses = context.ranges.has_infeed and sent.range.p_low <= -rating
            context.curves.circle(*at_parent, rating, arc.on, (*family, "sent"), "all" if reverses else "facing")
            if (delivered.p is not sent.p or sent.range.charging) and not sent.range.one_way:
                context.curves.circle(*at_child, rating, arc.on, (*family, "delivered"), "none")


def terminal_flows(sent: BranchFlow, delivered: Delivery) -> tuple[tuple[Expr, Expr], tuple[Expr, Expr]]:
    """P and Q that an arc takes from its parent, and that it gives to its child, with its charging."""
    at_parent, at_child = delivered.charging
    return (sent.p, sent.q - at_parent), (delivered.p, delivered.q + at_child)


def require_power_balance(
    context: Context,
    substations: Injections,
    generation: list[GeneratorOutput],
    flows: list[BranchFlow],
    electricity: ElectricPhysics,
) -> None:
    """At each bus, for P and for Q: supply + generation + arriving flows − leaving flows = load."""
    injections = substations + [(output.unit.generator.bus, output.p, output.q) for output in generation]
    for sent, delivered in zip(flows, electricity.deliveries, strict=True):
        (p, q), at_child = terminal_flows(sent, delivered)
        injections += [(sent.arc.parent, -p, -q), (sent.arc.child, *at_child)]
    active = _by_node([(bus, p) for bus, p, _ in injections])
    reactive = _by_node([(bus, q) for bus, _, q in injections])
    model, layout = context.model, context.layout.electricity
    for bus in each_node(model, layout.network, layout.live):
        model.require("p_balance", sum(active[bus]) == float(context.ranges.p[bus]))
        model.require("q_balance", sum(reactive[bus]) == float(context.ranges.q[bus]))


def define_pipe_flows(context: Context) -> list[PipeFlow]:
    """The flow of each arc: within its range and its rating while it is on, else 0."""
    model, layout = context.model, context.layout.gas
    arcs = model.each(_define_flow_directions(context) if layout.network.meshed else layout.arcs)
    ranges = ((arc, *context.ranges.pipe(arc)) for arc in arcs)
    return [PipeFlow(arc, _semicontinuous(model, "pipe_flow", arc.on, *limits), *limits) for arc, *limits in ranges]


def define_gate_supplies(context: Context) -> NodalTerms:
    """0 ≤ flow ≤ rating · on."""
    model, supplies = context.model, []
    for supply in model.each(context.layout.gas.supplies):
        most = min(context.units.gas_rating(supply.option), context.ranges.supply_gas)
        supplies.append((supply.source.node, _semicontinuous(model, "gate_flow", supply.on, 0, most)))
    return supplies


def define_fuel(context: Context, generation: list[GeneratorOutput]) -> NodalTerms:
    """Each generator's fuel curve. It is what couples the two networks."""
    fuel = []
    for output in context.model.each(generation, lambda output: output.unit):
        unit, curve, square = output.unit, context.units.fuel_curve(output.unit.option), 0.0
        if curve.quadratic:
            family = (context.snapshot, unit.generator, "fuel")
            square = context.curves.square(output.p, unit.on, 0, context.units.power_rating(unit.option), family)
        fuel.append((unit.generator.gas_node, curve.fuel(output.p, square)))
    return fuel


def require_gas_balance(context: Context, gates: NodalTerms, flows: list[PipeFlow], fuel: NodalTerms) -> None:
    """At each node: supply + arriving flows − leaving flows − fuel = load."""
    in_pipes = [term for pipe in flows for term in ((pipe.arc.parent, -pipe.flow), (pipe.arc.child, pipe.flow))]
    inflows, layout = _by_node(gates + in_pipes + [(node, -burnt) for node, burnt in fuel]), context.layout.gas
    for node in each_node(context.model, layout.network, layout.live):
        context.model.require("gas_balance", sum(inflows[node]) == float(context.ranges.gas[node]))


def define_cost(
    context: Context,
    problem: Problem,
    exporting: list[Expr],
    generation: list[GeneratorOutput],
    flows: list[BranchFlow],
    electricity: ElectricPhysics,
    fuel: NodalTerms,
) -> Expr:
    """The present value over the stage of the losses; or, for the `system` objective, of all power and fuel bought.

    `exporting` holds P of the substations that may export. An export earns nothing, so it is added back.
    """
    snapshot, units, losses = context.snapshot, context.units, sum(d.loss for d in electricity.deliveries)
    if not problem.buys_energy:
        return snapshot.loss_price_per_mw * units.mva * losses
    # The power bought is a variable, so that no Benders subproblem has a negative cost. Its upper bound allows for
    # a formulation that overstates r |I|² up to fourfold.
    load = float(context.ranges.p.sum())
    most_lost = 4 * sum(units.impedance(flow.arc)[0] * flow.range.current**2 for flow in flows)
    exports = [context.model.variable("exported", 0, -p.lb) for p in exporting]
    context.model.require("exported", *(exported >= -p for exported, p in zip(exports, exporting, strict=True)))
    most = 2 * float(context.ranges.p.clip(0).sum()) + most_lost + sum(exported.ub for exported in exports)
    bought = context.model.variable("bought", 0, most)
    context.model.require("bought", bought == load + losses - sum(output.p for output in generation) + sum(exports))
    burnt = sum(term for _, term in fuel)
    return snapshot.loss_price_per_mw * units.mva * bought + snapshot.fuel_price_per_m3h * units.m3h * burnt


def _semicontinuous(model: Model, name: str, on: Expr, low: float, high: float) -> Expr:
    """A variable with low · on ≤ x ≤ high · on."""
    variable = model.variable(name, min(low, 0), high)
    model.require(f"{name}_range", variable <= high * on, variable >= low * on if low else True)
    return variable


def _injection(
    context: Context, name: str, option: Option[Any], most: float, on: Expr, site: Site[Any]
) -> tuple[Expr, Expr]:
    rating = context.units.power_rating(option)
    radius = min(rating, most)
    most_back = radius if isinstance(site, Source) and site.may_export else context.units.overload * rating
    p = _semicontinuous(context.model, f"{name}_p", on, -most_back, radius)
    q = _semicontinuous(context.model, f"{name}_q", on, -radius, radius)
    if radius:
        context.curves.circle(p, q, radius, on, (context.snapshot, site), "all")
    return p, q


def _define_flow_directions(context: Context) -> list[Arc[PipeType]]:
    """In a meshed network, each pipe has a binary for its direction in each snapshot, which its types share."""
    model, layout, arcs = context.model, context.layout.gas, []
    directions: dict[object, Expr] = {}
    for arc in model.each(layout.arcs):
        ways = layout.ways[arc.link]
        if len(ways) == 1:
            arcs.append(arc)
            continue
        if arc.link not in directions:
            directions[arc.link] = model.binary("direction")
        direction, onward, back = directions[arc.link], model.variable("onward", 0, 1), model.variable("back", 0, 1)
        model.require("direction", onward + back == arc.on, onward <= direction, back <= 1 - direction)
        arcs += [Arc(way, arc.option, on) for way, on in zip(ways, (onward, back), strict=True)]
    return arcs


def _by_node(terms: NodalTerms) -> dict[int, list[Expr]]:
    grouped: dict[int, list[Expr]] = defaultdict(list)
    for node, term in terms:
        grouped[node].append(term)
    return grouped
