"""The best plan by brute force, with flows of its own: each network apart, trees first, then types."""

import itertools
import math

import networkx as nx
import numpy as np

from hubplan.cases.assets import assets_of
from hubplan.cases.problem import build_problem, electricity_alone, gas_alone
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.powerflow.evaluation import evaluate_plan
from support.oracles import loads, loss_prices, net_cost

ROOT = object()
KINDS = ("feeder", "substation", "generator", "pipe", "city_gate")


def enumerate_optimum(case, first_stage=None):
    """The least cost of `dp` over one or two stages, or infinity if no plan is feasible.

    `first_stage` gives all that stage 1 builds, as a type by the name of each site.
    """
    feeders, pipes = _networks(case)
    power, on_feeders = _plans(case, feeders, 0, _electricity, first_stage)
    gas, on_pipes = _plans(case, pipes, 1, _gas, first_stage)
    spent = on_feeders[:, None] + on_pipes
    return (power[:, None] + gas)[(spent <= _budgets(case)).all(axis=2)].min(initial=math.inf)


def enumerate_optimum_with_generator(case):
    """The same for `cpd`, with one stage, one period and one generator site.

    Its P and Q are tried on a grid that is refined around its best point, so the cost is that of a feasible plan.
    """
    assert case.horizon.budget_per_stage is None, "the networks are enumerated apart"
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
            best, centre, reach = (
                min(best, total.min() + net_cost(case, 1, spec, cost or 0)),
                output[total.argmin()],
                reach / 4,
            )
    return best


def enumerate_meshed_optimum(case, topology="meshed", gas_topology="meshed"):
    """The same for `dp` in one stage, with loops. It takes the verifier's flows, which pandapower's confirm."""
    assert case.horizon.budget_per_stage is None, "the networks are enumerated apart"
    problem, total = build_problem(case, "dp", assets=assets_of(case, topology, gas_topology)), 0
    for part in (electricity_alone(problem), gas_alone(problem)):
        sites, least = part.assets.sites, math.inf
        for options in itertools.product(*((None, *site.options) for site in sites)):
            used = {site: option for site, option in zip(sites, options, strict=True) if option}
            if sum(net_cost(case, 1, option.spec, option.cost) for option in used.values()) < least:
                built = {site: Investment(option, 0) for site, option in used.items() if option is not site.existing}
                least = min(least, evaluate_plan(part, Plan(built, (frozenset(used),), ({},))).cost)
        total += least
    return total


def _least_by_column(case, ends, load, flow, price):
    """One network's least cost in a single stage, for each column of the loads apart."""
    types, least = {site: _types(case, site) for site in ends}, np.full(max(map(len, load.values())), math.inf)
    for tree in _trees(case, ends, load):
        picks, column = _choices_of_types(tree, types)
        chosen = ([types[site][k] for (site, _, _), k in zip(tree, row, strict=True)] for row in picks)
        invested = [sum(net_cost(case, 1, spec, cost or 0) for spec, cost in row) for row in chosen]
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


def _trees(case, ends, load):
    """Each radial choice of sites with no needless one, as (site, parent, child) from the top down.

    A cable to a bus without load is not needless, as its charging changes the flows.
    """
    fixed = {site for site in ends if site.existing_type and not getattr(site, "switchable", True)}
    loaded = {node for node, values in load.items() if values.any()}.union(*(ends[site] for site in fixed))
    charged = any(spec.c_nf_per_km for spec in case.feeder_types) and case.substations[0] in ends
    for count in range(len(ends) + 1):
        for sites in itertools.combinations(ends, count):
            graph = nx.MultiGraph([(*ends[site], {"site": site}) for site in sites])
            graph.add_node(ROOT)
            leaves = {node for node, degree in graph.degree if degree == 1} - {ROOT}
            if fixed <= set(sites) and loaded <= set(graph) and (charged or leaves <= loaded) and nx.is_tree(graph):
                yield [(graph[a][b][0]["site"], a, b) for a, b in nx.bfs_edges(graph, ROOT)]


def _budgets(case):
    """For two stages."""
    budget = math.inf if case.horizon.budget_per_stage is None else case.horizon.budget_per_stage
    return np.resize(budget, 2) * (1 + 1e-12)


def _plans(case, ends, carrier, flow, first_stage):
    """One network's least cost for each amount that it may invest in the two stages, and those amounts."""
    types = {site: _types(case, site) for site in ends}
    stages = []
    for stage in range(1, case.horizon.stages + 1):
        load = loads(case, stage)[carrier]
        rows, costs = [np.zeros((0, len(ends)), int)], [np.zeros(0)]
        for tree in _trees(case, ends, load):
            picks, column = _choices_of_types(tree, types)
            cost = flow(case, stage, tree, load, column) + np.zeros(len(picks))
            chosen = np.full((len(picks), len(ends)), -1)  # -1 is out of service.
            chosen[:, [list(ends).index(site) for site, _, _ in tree]] = picks
            rows.append(chosen[np.isfinite(cost)])
            costs.append(cost[np.isfinite(cost)])
        stages.append((np.concatenate(rows), np.concatenate(costs)))
    (first, first_costs), (last, last_costs) = (*stages, (np.full((1, len(ends)), -1), np.zeros(1)))[:2]
    total, spent = first_costs[:, None] + last_costs, np.zeros((len(first), len(last), 2))
    deferrable = np.zeros((len(first), len(last), len(ends), 2))
    for index, site in enumerate(ends):
        table = _investment_table(case, types[site])
        if first_stage is not None:
            _hold(case, table, types[site], first_stage.get(site.name))
        table = table[np.ix_(first[:, index], last[:, index])]
        total, spent, deferrable[:, :, index] = total + table[..., 0], spent + table[..., 1:3], table[..., 3:]
    if case.horizon.budget_per_stage is None:
        return np.array([total.min(initial=math.inf)]), np.zeros((1, 2))
    total, spent, deferrable = (values[np.isfinite(total)] for values in (total, spent, deferrable))
    for index in range(len(ends)):  # What only stage 2 uses may also be built in stage 1.
        movable = deferrable[:, index, 0] > 0
        amount, dearer = deferrable[movable, index].T
        total, spent = (
            np.append(total, total[movable] + dearer),
            np.vstack([spent, spent[movable] + np.c_[amount, -amount]]),
        )
        deferrable = np.concatenate([deferrable, deferrable[movable]])
    order = np.argsort(total)
    order = order[(spent[order].round(9) <= _budgets(case)).all(axis=1)]
    amounts, cheapest = np.unique(spent[order].round(9), axis=0, return_index=True)
    return total[order][cheapest], amounts


def _investment_table(case, types):
    """For using one type in stage 1 and another in stage 2, where the last row and column are for no use: the net cost,
    the amount invested in each stage, and the amount that could be invested a stage earlier, with what that adds.
    """
    types = [*types, (None, None)]
    table = np.zeros((len(types), len(types), 5))
    for (i, (first, early)), (j, (second, late)) in itertools.product(enumerate(types), repeat=2):
        if early is not None:
            table[i, j, :2] = net_cost(case, 1, first, early) if j in (i, len(types) - 1) else math.inf, early
        elif late is not None:
            cost, unused = net_cost(case, 2, second, late), first is None
            table[i, j] = cost, 0, late, unused * late, net_cost(case, 1, second, late) - cost
    return table


def _hold(case, table, types, name):
    """Keep in an investment table only the uses that are possible if stage 1 builds this type, or none."""
    table[..., 3:] = 0
    if name is None:
        table[[i for i, (_, cost) in enumerate(types) if cost is not None], :, 0] = math.inf
        return
    [(index, spec, cost)] = [(i, spec, cost) for i, (spec, cost) in enumerate(types) if spec.name == name]
    table[...] = math.inf, 0, 0, 0, 0
    table[np.ix_([index, -1], [index, -1])] = net_cost(case, 1, spec, cost), cost, 0, 0, 0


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
    siemens = {
        i: math.pi * limits.frequency_hz * 1e-9 * site.length_km * column(i, "c_nf_per_km") for i, site, _, _ in lines
    }
    volts = {b: site.voltage_pu * kv if a is ROOT else kv for site, a, b in tree}
    with np.errstate(all="ignore"):
        for _ in range(40):
            drawn, series, sent = dict(load), {}, {}
            for i, _, a, b in reversed(lines):
                arriving = drawn[b] - 1j * siemens[i] * volts[b] ** 2
                series[i] = arriving + z[i] * abs(arriving / volts[b]) ** 2
                sent[i] = series[i] - 1j * siemens[i] * volts[a] ** 2
                drawn[a] = drawn[a] + sent[i]
            for i, _, a, b in lines:
                volts[b] = abs(volts[a] - z[i] * np.conj(series[i]) / volts[a])
        kept, losses = np.ones((1, len(case.profiles)), bool), 0
        for i, (site, a, b) in enumerate(tree):
            carried = np.maximum(abs(drawn[b]), abs(sent.get(i, 0)))
            within = (volts[b] >= limits.v_min_pu * kv) & (volts[b] <= limits.v_max_pu * kv)
            kept = (
                kept
                & within
                & (carried <= column(i, "rating_mva"))
                & (a is not ROOT or site.may_export or drawn[b].real >= 0)
            )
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
