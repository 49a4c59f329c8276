"""The downstream sets, against an enumeration of the forests."""

import itertools
import random
from types import SimpleNamespace

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hubplan.cases.problem import build_problem
from hubplan.formulations.methods.benders.compact.downstream import SwitchingGraph
from hubplan.formulations.model.parameters.directed_links import directed_links_of
from support.drafts import random_draft

seeds = st.integers(0, 10**6)


@settings(max_examples=30)
@given(seeds)
def test_downstream_sets_hold_in_every_forest_within_the_bounds(seed):
    network, rng = build_problem(random_draft(seed, loads=4).load(), "dp").assets.electricity, random.Random(seed)
    directed_links, count = directed_links_of(network), len(network.nodes)
    edges = [(directed.parent, directed.child) for directed in directed_links] + [
        (None, source.node) for source in network.sources
    ]
    allowed = np.array([rng.random() < 0.85 for _ in edges])
    required = allowed & np.array([rng.random() < 0.1 for _ in edges])
    switching = SimpleNamespace(layout=SimpleNamespace(network=network), fed=directed_links, serving=network.sources)
    sets = SwitchingGraph(switching).downstream(allowed, required)
    ways = [[edge for edge in np.flatnonzero(allowed) if edges[edge][1] == node] for node in range(count)]
    forests = 0
    for chosen in itertools.product(*ways):
        paths = [[node] for node in range(count)]
        for path in paths:
            while len(path) <= count and (parent := edges[chosen[path[-1]]][0]) is not None:
                path.append(parent)
        if max(map(len, paths)) <= count and set(np.flatnonzero(required)) <= set(chosen):
            forests += 1
            for edge in (edge for edge in chosen if edge < len(directed_links)):
                fed = np.array([directed_links[edge].child in path for path in paths])
                assert sets.usable[edge] and (sets.always[edge] <= fed).all() and (fed <= sets.possibly[edge]).all()
    assume(forests)
