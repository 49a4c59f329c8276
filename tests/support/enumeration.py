"""The best plan by brute force, with flows of its own: each network apart, trees first, then types."""

import itertools
import math

import networkx as nx
import numpy as np

from hubplan.cases.assets import assets_of
from hubplan.cases.problem import build_problem, electricity_alone, gas_alone
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from support.oracles import discount, loads, loss_prices

ROOT = object()
KINDS = ("feeder", "substation", "generator", "pipe", "city_gate")


def enumerate_optimum(case):
    """The least cost of `dp` over one or two stages, or infinity if no plan is feasible."""
    feeders, pipes = _networks(case)
    return _best(case, feeders, 0, _electricity) + _best(case, pipes, 1, _gas)


def enumerate_optimum_with_generator(case):
    """The same for `cpd`, with one stage, one period and one generator site.

    Its P and Q are tried on a grid that is refined around its best point, so the cost is that of a feasible plan.
    """
    [site], best = case.generators, enumerate_optimum(case)
    (feeders, pipes), (power, gas), [price] = _networks(case), loads(case, 1), loss_prices(case, 1)
    steps = np.linspace(-1, 1, 21)
    for spec, cost in _types(case, site):
        centre, reach = 0, spec.rating_mva
        for _ in range(5):
            output = (centre + reach * (steps[:, None] + 1j * steps)).ravel()
            output = output[output.real >= 0]
            output /= np.maximum(abs(output) / spec.rating_mva, 1)
            fuel = spec.fuel_m3h_per_mw * output.real + spec.fuel_m3h_per_mw2 * output.real**2
            total = _least_by_column(case, feeders, power | {site.bus: power[site.bus] - output}, _load_flow, price)
            total += _least_by_column(case, pipes, gas | {site.gas_node: gas[site.gas_node] + fuel}, _gas_flow, 0)
            best, centre, reach = min(best, total.min() + (cost or 0)), output[total.argmin()], reach / 4
    return best


def enumerate_meshed_optimum(case, topology="meshed", gas_topology="meshed"):
    """The same for `dp` in one stage, with loops. It takes the verifier's flows, which pandapower's confirm."""
    problem, total = build_problem(case, "dp", assets=assets_of(case, topology, gas_topology)), 0
    for part in (electricity_alone(problem), gas_alone(problem)):
        sites, least = part.assets.sites, math.inf
        for options in itertools.product(*((None, *site.options) for site in sites)):
            used = {site: option for site, option in zip(sites, options, strict=True) if option}
            if sum(option.cost for option in used.values()) < least:
                built = {site: Investment(option, 0) for site, option in used.items() if option is not site.existing}
                least = min(least, evaluate_plan(part, Plan(built, (frozenset(used),), ({},))).cost)
        total += least
    return total


def _least_by_column(case, ends, load, flow, price):
    """One network's least cost in a single stage, for each column of the loads apart."""
    types, least = {site: _types(case, site) for site in ends}, np.full(max(map(len, load.values())), math.inf)
    for tree in _trees(ends, {node for node, values in load.items() if values.any()}):
        picks, column = _choices_of_types(tree, types)
        invested = [sum(types[site][k][1] or 0 for (site, _, _), k in zip(tree, row, strict=True)) for row in picks]
        kept, losses = flow(case, tree, load, column)
        least = np.minimum(least, np.where(kept, np.c_[invested] + price * losses, math.inf).min(axis=0))
    return least


def _networks(case):
    """The ends of each site of each network. A source is a link from ROOT."""
    feeders = {site: (site.from_bus, site.to_bus) for site in case.feeders}
    pipes = {site: (site.from_node, site.to_node) for site in case.pipes}
    substations = {site: (ROOT, site.bus) for site in case.substations}
    return feeders | substations, pipes | {site: (ROOT, site.gas_node) for site in case.city_gates}


def _choices_of_types(tree, types):
    """Every combination of types for a tree's sites, and a function that gives one site's values in each."""
    picks = np.array(list(itertools.product(*(range(len(types[site])) for site, _, _ in tree))), dtype=int)
    return picks, lambda i, name: np.array([getattr(spec, name) for spec, _ in types[tree[i][0]]])[picks[:, i], None]


def _types(case, site):
    """Each type that the site can have, the existing one first, with what building it costs."""
    table = next(name for name in KINDS if any(row is site for row in getattr(case, f"{name}s")))
    specs = {spec.name: spec for spec in getattr(case, f"{table}_types")}
    column = ("upgrade_cost" if site.existing_type else "install_cost") + "_per_km" * hasattr(site, "length_km")
    built = [
        (specs[name], getattr(specs[name], column) * getattr(site, "length_km", 1)) for name in site.candidate_types
    ]
    return [(specs[site.existing_type], None), *built] if site.existing_type else built


def _trees(ends, loaded):
    """Each radial choice of sites with no needless one, as (site, parent, child) from the top down."""
    for count in range(len(ends) + 1):
        for sites in itertools.combinations(ends, count):
            graph = nx.MultiGraph([(*ends[site], {"site": site}) for site in sites])
            graph.add_node(ROOT)
            leaves = {node for node, degree in graph.degree if degree == 1} - {ROOT}
            if loaded <= set(graph) and leaves <= loaded and nx.is_tree(graph):
                yield [(graph[a][b][0]["site"], a, b) for a, b in nx.bfs_edges(graph, ROOT)]


def _best(case, ends, carrier, flow):
    types = {site: _types(case, site) for site in ends}
    stages = []
    for stage in range(1, case.horizon.stages + 1):
        load = loads(case, stage)[carrier]
        rows, costs = [np.zeros((0, len(ends)), int)], [np.zeros(0)]
        for tree in _trees(ends, {node for node, values in load.items() if values.any()}):
            picks, column = _choices_of_types(tree, types)
            cost = flow(case, stage, tree, load, column) + np.zeros(len(picks))
            chosen = np.full((len(picks), len(ends)), -1)  # -1 is out of service.
            chosen[:, [list(ends).index(site) for site, _, _ in tree]] = picks
            rows.append(chosen[np.isfinite(cost)])
            costs.append(cost[np.isfinite(cost)])
        stages.append((np.concatenate(rows), np.concatenate(costs)))
    (first, first_costs), (last, last_costs) = (*stages, (np.full((1, len(ends)), -1), np.zeros(1)))[:2]
    total = first_costs[:, None] + last_costs
    for index, site in enumerate(ends):
        total += _investment_table(case, types[site])[np.ix_(first[:, index], last[:, index])]
    return total.min(initial=math.inf)


def _investment_table(case, types):
    """What it costs to use one type in stage 1 and another in stage 2. The last row and column are for no use."""
    prices = [cost for _, cost in types] + [None]
    table = np.zeros((len(prices), len(prices)))
    for (i, early), (j, late) in itertools.product(enumerate(prices), repeat=2):
        if early is not None:
            table[i, j] = early if j in (i, len(types)) else math.inf
        elif late is not None:
            table[i, j] = late * discount(case, 2)
    return table


def _electricity(case, stage, tree, load, column):
    kept, losses = _load_flow(case, tree, load, column)
    with np.errstate(all="ignore"):
        return np.where(kept.all(axis=1), (losses * loss_prices(case, stage)).sum(axis=-1), math.inf)


def _gas(case, stage, tree, load, column):
    return np.where(_gas_flow(case, tree, load, column)[0].all(axis=1), 0, math.inf)


def _load_flow(case, tree, load, column):
    """Whether all limits are kept, and the losses, for all choices of types at once. It sweeps on powers."""
    kv, limits = case.electricity.base_kv, case.electricity
    lines = [(i, site, a, b) for i, (site, a, b) in enumerate(tree) if a is not ROOT]
    z = {i: site.length_km * (column(i, "r_ohm_per_km") + 1j * column(i, "x_ohm_per_km")) for i, site, _, _ in lines}
    volts = {b: site.voltage_pu * kv if a is ROOT else kv for site, a, b in tree}
    with np.errstate(all="ignore"):
        for _ in range(40):
            drawn, sent = dict(load), {}
            for i, _, a, b in reversed(lines):
                sent[i] = drawn[b] + z[i] * abs(drawn[b] / volts[b]) ** 2
                drawn[a] = drawn[a] + sent[i]
            for i, _, a, b in lines:
                volts[b] = abs(volts[a] - z[i] * np.conj(sent[i]) / volts[a])
        kept, losses = np.ones((1, len(case.profiles)), bool), 0
        for i, (_, a, b) in enumerate(tree):
            carried = np.maximum(abs(drawn[b]), abs(sent.get(i, 0)))
            within = (volts[b] >= limits.v_min_pu * kv) & (volts[b] <= limits.v_max_pu * kv)
            kept = kept & within & (carried <= column(i, "rating_mva")) & (a is not ROOT or drawn[b].real >= 0)
            losses = losses + (sent.get(i, drawn[b]) - drawn[b]).real
        return kept, losses


def _gas_flow(case, tree, load, column):
    drawn, squared, kept = {ROOT: 0, **load}, {}, np.ones((1, 1), bool)
    for _, a, b in reversed(tree):
        drawn[a] = drawn[a] + drawn[b]
    for i, (site, a, b) in enumerate(tree):
        if a is ROOT:
            squared[b] = site.pressure_bar_abs**2
        else:
            root = math.sqrt(case.gas.specific_gravity * case.gas.temperature_k * site.length_km)
            constant = 3.7435e-3 * (288.15 / 1.01325) * column(i, "diameter_mm") ** (8 / 3) / root / 24
            squared[b] = squared[a] - (drawn[b] / constant) ** 2
        kept = kept & (drawn[b] <= column(i, "rating_m3h")) & (squared[b] >= case.gas.p_min_bar_abs**2)
    return kept, 0
