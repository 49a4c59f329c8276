"""The best `dp` plan by brute force, with flows of its own: each network apart, trees first, then types."""

import itertools
import math

import networkx as nx
import numpy as np

from support.oracles import discount, loads, loss_prices

ROOT = object()


def enumerate_optimum(case):
    """The least cost over one or two stages, or infinity if no plan is feasible."""
    feeders = {site: (site.from_bus, site.to_bus) for site in case.feeders} | {
        s: (ROOT, s.bus) for s in case.substations
    }
    pipes = {site: (site.from_node, site.to_node) for site in case.pipes} | {
        g: (ROOT, g.gas_node) for g in case.city_gates
    }
    return _best(case, feeders, 0, _electricity) + _best(case, pipes, 1, _gas)


def _types(case, site):
    """Each type that the site can have, the existing one first, with what building it costs."""
    table = {"Feeder": "feeder", "Substation": "substation", "Pipe": "pipe", "CityGate": "city_gate"}[
        type(site).__name__
    ]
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
            picks = np.array(list(itertools.product(*(range(len(types[site])) for site, _, _ in tree))), dtype=int)

            def column(index, name, picks=picks, tree=tree):
                return np.array([getattr(spec, name) for spec, _ in types[tree[index][0]]])[picks[:, index], None]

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
    """Sweeps on powers and magnitudes, for every choice of types at once."""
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
        for i, (_, _, b) in enumerate(tree):
            carried = np.maximum(abs(drawn[b]), abs(sent.get(i, 0)))
            within = (volts[b] >= limits.v_min_pu * kv) & (volts[b] <= limits.v_max_pu * kv)
            kept = kept & within & (carried <= column(i, "rating_mva"))
            losses = losses + (sent.get(i, drawn[b]) - drawn[b]).real
        return np.where(kept.all(axis=1), (losses * loss_prices(case, stage)).sum(axis=-1), math.inf)


def _gas(case, stage, tree, load, column):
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
    return np.where(kept.all(axis=1), 0, math.inf)
