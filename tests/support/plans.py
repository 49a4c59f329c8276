"""Plans as a user would state them, and the costs of plans that are known to exist."""

import cmath
import random
from dataclasses import replace

import networkx as nx

from hubplan.cases.problem import build_problem
from hubplan.formulations.inputs.plan_file import Resolver, read_stated
from hubplan.formulations.powerflow.evaluation import evaluate_plan

KNOWN_COSTS = {
    "town5": {"dp": 3_277_476, "cpd": 2_281_750, "ipdh": 1_726_991},
    "town8": {"dp": 3_164_883, "cpd": 2_212_546, "ipdh": 1_542_029},
}
"""Exactly feasible plans with these costs exist: found by simulated annealing, and confirmed by pandapower."""


def stated(scenario="dp", investments=(), generators=None, **in_service):
    """A one-stage plan. By default it is `one_line` as it stands."""
    return {
        "scenario": scenario,
        "objective": "network",
        "investments": [dict(zip(("kind", "site", "type", "stage"), made, strict=True)) for made in investments],
        "stages": [
            {"in_service": {"feeder": ["L"], "substation": ["S"], **in_service}, "generators": generators or {}}
        ],
    }


def random_plan(case, seed):
    """Radial in every stage, with random types and set points. Whether it keeps the limits is left to chance."""
    rng, investments, stages = random.Random(seed), {}, []
    for kind in ("feeder", "substation", "generator", "pipe", "city_gate"):
        for site in getattr(case, f"{kind}s"):
            if site.candidate_types and rng.random() < 0.8:
                chosen = rng.choice([*site.candidate_types, site.candidate_types[-1]])
                investments[kind, site] = (chosen, rng.choice([1, 1, case.horizon.stages]))
    for stage in range(1, case.horizon.stages + 1):

        def installed(kind, stage=stage):
            for site in getattr(case, f"{kind}s"):
                chosen, when = investments.get((kind, site), (None, stage + 1))
                if name := chosen if when <= stage else site.existing_type:
                    yield site, name

        in_service = _forest(
            rng,
            [("feeder", site.name, site.from_bus, site.to_bus) for site, _ in installed("feeder")]
            + [("substation", site.name, "", site.bus) for site, _ in installed("substation")],
        ) | _forest(
            rng,
            [("pipe", site.name, site.from_node, site.to_node) for site, _ in installed("pipe")]
            + [("city_gate", site.name, "", site.gas_node) for site, _ in installed("city_gate")],
        )
        generators = {}
        for site, name in installed("generator"):
            most = rng.choice([0, 0.2, 1]) * next(spec.rating_mva for spec in case.generator_types if spec.name == name)
            power = [cmath.rect(most * rng.choice([1, rng.random()]), rng.uniform(-1.5, 1.5)) for _ in case.profiles]
            generators[site.name] = {"p_mw": [s.real for s in power], "q_mvar": [s.imag for s in power]}
        stages.append({"in_service": in_service, "generators": generators})
    made = [
        {"kind": k, "site": s.name, "type": chosen, "stage": when} for (k, s), (chosen, when) in investments.items()
    ]
    return {"scenario": "cpd", "objective": "network", "investments": made, "stages": stages}


def _forest(rng, edges):
    """A random spanning tree of what the node "" reaches; it stands above the sources."""
    graph = nx.MultiGraph([(a, b, {"site": (kind, name), "weight": rng.random()}) for kind, name, a, b in edges])
    tree, chosen = nx.minimum_spanning_tree(graph), {}
    reached = nx.node_connected_component(tree, "") if edges else ()
    for a, _, (kind, name) in tree.edges(data="site"):
        if a in reached:
            chosen.setdefault(kind, []).append(name)
    return chosen


def forest_plan(case):
    """Every site's last candidate at once, the shortest paths from all sources, and each generator at half power."""
    made, in_service = [], {}
    for kind in ("feeder", "substation", "generator", "pipe", "city_gate"):
        made += [
            (kind, site.name, site.candidate_types[-1], 1) for site in getattr(case, f"{kind}s") if site.candidate_types
        ]
    for kind, links, source, nodes in (
        (
            "feeder",
            [(f.from_bus, f.to_bus, f) for f in case.feeders],
            "substation",
            {s.bus: s for s in case.substations},
        ),
        (
            "pipe",
            [(p.from_node, p.to_node, p) for p in case.pipes],
            "city_gate",
            {g.gas_node: g for g in case.city_gates},
        ),
    ):
        graph = nx.Graph([(a, b, {"weight": link.length_km, "name": link.name}) for a, b, link in links])
        paths = nx.multi_source_dijkstra_path(graph, list(nodes)).values()
        in_service[kind] = [graph.edges[path[-2:]]["name"] for path in paths if len(path) > 1]
        in_service[source] = [site.name for site in nodes.values()]
    periods = len(case.profiles)
    generators = {site.name: {"p_mw": [0.9] * periods, "q_mvar": [-0.3] * periods} for site in case.generators}
    stages = [{"in_service": in_service, "generators": generators} for _ in range(case.horizon.stages)]
    return stated("cpd", made) | {"stages": stages}


def feasible_plans(case, tries):
    """Each with the problem that it belongs to and its verdict."""
    for seed in range(tries):
        resolved, problem = Resolver(case, *read_stated(random_plan(case, seed))), build_problem(case, "cpd")
        problem = replace(problem, assets=resolved.assets)
        if (evaluation := evaluate_plan(problem, resolved.plan)).feasible:
            yield problem, evaluation
