"""The lists of trees, against every radial network that NetworkX finds among the links."""

import random
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise

import networkx as nx
import pytest

from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.branch_and_price.pricing import lists
from hubplan.formulations.methods.branch_and_price.pricing.encoding import encode_all
from support.drafts import one_line, with_gas


def listed(draft, most=10_000, cap=0):
    """Each tree as its substation and its feeders."""
    encoded = encode_all(build_problem(draft.load(), "cpd"))[0]
    with ThreadPoolExecutor(2) as pool:
        trees = lists.list_all(encoded.graph, cap, most, pool, Budget.of(60))
    return trees and [
        (encoded.sources[source].name, frozenset(encoded.links[arc // 2].name for arc in trees.arcs[first:end]))
        for source, (first, end) in zip(trees.sources, pairwise(trees.starts), strict=True)
    ]


def circuits_of_all_forests(ends, sources, loaded, fixed):
    """Of the forests with one source in each tree that supply every load, and have no dead end."""
    for count in range(len(ends) + 1):
        for chosen in combinations(ends, count):
            graph = nx.MultiGraph([(*ends[name], name, {}) for name in chosen])
            graph.add_nodes_from(loaded)
            if not fixed <= set(chosen) or not nx.is_forest(graph):
                continue
            trees = list(nx.connected_components(graph))
            if not all(tree & set(sources.values()) for tree in trees):
                continue
            for name, root in sources.items():
                for first in graph.adj.get(root, ()):
                    below = nx.node_connected_component(graph.subgraph(set(graph) - {root}), first)
                    if all(graph.degree(node) > 1 or node in loaded for node in below):
                        yield name, frozenset(link for *_, link in graph.subgraph({root, *below}).edges(keys=True))


@pytest.mark.parametrize("seed", range(12))
def test_every_circuit_of_a_radial_network_is_listed_once(seed, monkeypatch):
    monkeypatch.setattr(lists, "STEPS", 7)  # Each search is then resumed many times.
    rng, buses = random.Random(seed), list("abcdef")
    pairs = [(bus, rng.choice(buses[:index])) for index, bus in enumerate(buses) if index]
    ends = {f"L{n}": pair for n, pair in enumerate([*pairs, *(tuple(rng.sample(buses, 2)) for _ in range(3))])}
    fixed, sources = set(rng.sample(sorted(ends), seed % 2)), {"S": "a", "T": rng.choice(buses[1:])}
    loaded = {*rng.sample(buses[1:], 3), *(bus for name in fixed for bus in ends[name])}
    draft = one_line(
        buses=[(bus, 10 * (bus in loaded)) for bus in buses],
        feeders=[(name, *pair, 1, "A") for name, pair in ends.items()],
        substations=[(name, bus, 1, "M") for name, bus in sources.items()],
    )
    found = listed(draft.format_2().columns("feeders", switchable=["no" if name in fixed else "yes" for name in ends]))
    needed = set(circuits_of_all_forests(ends, sources, loaded, fixed))
    assert needed <= set(found) and len(found) == len(set(found)) and (fixed or needed == set(found))


def ring(rating_mva, ohm=0.01):
    """Four loads of 1 MW on a ring."""
    buses = ["s", "a", "b", "c", "d"]
    return one_line(
        buses=[(bus, 1000 * (bus != "s")) for bus in buses],
        feeders=[(one + other, one, other, 1, "A") for one, other in pairwise([*buses, "s"])],
        feeder_types=[("A", rating_mva, ohm, 0)],
    )


def test_a_tree_that_must_break_a_limit_is_left_out():
    # A circuit takes the first 1 to 4 loads in one direction. At 1 Ω a link, n loads drop about n (n + 1) / 2 %.
    assert [len(listed(draft)) for draft in (ring(4.5), ring(3.5), ring(2.5), ring(4.5, ohm=1))] == [8, 6, 4, 4]


def test_listing_is_given_up_beyond_its_limit():
    assert listed(ring(4.5), most=8) and listed(ring(4.5), most=7) is None


def test_a_tree_is_listed_once_the_cap_allows_the_generation_that_it_needs():
    # 2.5 MW come through 1 MVA only with both generators, and through 2 MVA with either.
    draft = with_gas(
        buses=[("s", 0), ("a", 1500), ("b", 1000)],
        feeders=[("thin", "s", "a", 1, "A"), ("thick", "s", "a", 1, "B"), ("on", "a", "b", 1, "B")],
        feeder_types=[("A", 1, 0.01, 0), ("B", 2, 0.01, 0)],
        generators=[("DG", "a", "n", "G"), ("DH", "b", "n", "G")],
        generator_types=[("G", 1, 200, 0)],
    ).columns("generators", existing_type=["", ""], candidate_types=["G", "G"])
    draft.columns("generator_types", install_cost=[100])
    first_links = [{link for _, links in listed(draft, cap=cap) for link in links - {"on"}} for cap in range(3)]
    assert first_links == [set(), {"thick"}, {"thick", "thin"}]
