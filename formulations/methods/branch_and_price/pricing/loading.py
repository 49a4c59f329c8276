"""Compiles the kernels ahead of their use."""

from functools import cache

import numpy as np

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.methods.branch_and_price.pricing import arrays, kernels
from hubplan.formulations.methods.branch_and_price.pricing.lists import list_all


@cache
def load_pricing_kernels() -> None:
    """That takes about half a minute, unless they are cached. They are called on one link with nothing to carry."""
    nodes, arcs, options, sources = (
        np.zeros(size, kind)
        for size, kind in ((2, arrays.NODE), (2, arrays.ARC), (1, arrays.OPTION), (1, arrays.SOURCE))
    )
    nodes["generator"], arcs["head"], arcs["tail"], arcs["end"] = arrays.NONE, (1, 0), (0, 1), 1
    loads, table, order = np.zeros((2, 2), complex), np.zeros((2, 2)), np.arange(2)
    graph = arrays.Graph(nodes, arcs, order, options, sources, loads, loads, np.zeros(2), order, 0.5, 1.0, 1.0, 1.0)
    prices = arrays.Prices(table, np.zeros(2), table, np.zeros(2), loads, loads, table, 0, 1.0)
    with ThreadPool(1, thread_name_prefix="hubplan-listing") as pool:
        trees = list_all(graph, 0, 1, pool, Budget(np.inf))
    assert trees is not None
    none, work, found = np.zeros(0, np.int32), arrays.new_workspace(graph, 0), arrays.new_columns(graph, 0)
    kernels.shift_bounds(trees, none, none, np.zeros((2, 2, 2)), np.zeros(0))
    kernels.screen_trees(graph, prices, trees, none, work, np.zeros(0), np.zeros(0))
    kernels.price_trees(graph, prices, trees, none, work, found, np.zeros(0))
    kernels.operate_circuits(graph, prices, trees, none, work, found)
