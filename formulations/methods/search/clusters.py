"""The period clusters in which the search prices each stage."""

from collections.abc import Collection, Sequence

import numpy as np

from hubplan.cases.demands import Demand
from hubplan.formulations.methods.search.arrays import State
from hubplan.formulations.methods.search.kernels import copied
from hubplan.formulations.model.parameters.snapshots import (
    PeriodCluster,
    initial_clusters,
    isolate,
    isolate_failing,
    split_clusters,
)

Clusters = list[list[PeriodCluster]]
"""For each stage, as many clusters."""

FIRST_CLUSTERS = 3


def first_clusters(demands: Sequence[Demand]) -> Clusters:
    """The peaks have clusters of their own, and so has the least net load if any load is negative."""
    days = []
    for demand in demands:
        pools = initial_clusters(demand, 1)
        if demand.p_mw.min(initial=0) < 0:
            alone = {pool[0] for pool in pools if len(pool) == 1}
            pools = isolate(pools, alone | {int(demand.p_mw.sum(axis=0).argmin())})
        days.append(pools)
    return _levelled(demands, days)


def refined_clusters(demands: Sequence[Demand], days: Clusters, failing: Sequence[Collection[int]]) -> Clusters | None:
    """One of each stage's failing periods gets a cluster of its own. None if they all had one."""
    finer = isolate_failing(days, failing, 1)
    return finer and _levelled(demands, finer)


def reclustered(state: State, old: Clusters, new: Clusters) -> State:
    """A copy in which each new cluster has the controls that its first period had."""
    places = []
    for before, after in zip(old, new, strict=True):
        place = {period: index for index, pool in enumerate(before) for period in pool}
        places.append([place[pool[0]] for pool in after])
    controls = np.take_along_axis(state.controls, np.array(places)[:, None, :], axis=2)
    return copied(state._replace(controls=controls))


def _levelled(demands: Sequence[Demand], days: Clusters) -> Clusters:
    count = max(FIRST_CLUSTERS, *map(len, days))
    return [split_clusters(demand, pools, count) for demand, pools in zip(demands, days, strict=True)]
