"""The period clusters in which the search evaluates each stage. Its arrays need equally many in every stage."""

from collections.abc import Collection, Sequence

import numpy as np

from hubplan.cases.demands import Demand
from hubplan.formulations.methods.search.arrays import PlanArrays
from hubplan.formulations.model.parameters import snapshots

StageClusters = list[list[snapshots.PeriodCluster]]

MIN_CLUSTERS = 3


def first_clusters(demands: Sequence[Demand]) -> StageClusters:
    """The peaks have clusters of their own, and so has the lowest net load if any load is negative."""
    stages = []
    for demand in demands:
        lowest = {int(demand.p_mw.sum(axis=0).argmin())} if demand.p_mw.min(initial=0) < 0 else set()
        stages.append(snapshots.isolate(snapshots.initial_clusters(demand, 1), lowest))
    return _equally_many(demands, stages)


def refined_clusters(
    demands: Sequence[Demand], stages: StageClusters, failing: Sequence[Collection[int]]
) -> StageClusters | None:
    """One of each stage's failing periods gets a cluster of its own. None if they all had one."""
    finer = snapshots.isolate_failing(stages, failing, 1)
    return finer and _equally_many(demands, finer)


def reclustered(plan: PlanArrays, old: StageClusters, new: StageClusters) -> PlanArrays:
    """A copy in which each new cluster has the generator controls that its first period had."""
    indices = []
    for before, after in zip(old, new, strict=True):
        index_of = {period: index for index, cluster in enumerate(before) for period in cluster}
        indices.append([index_of[cluster[0]] for cluster in after])
    return plan._replace(controls=np.take_along_axis(plan.controls, np.array(indices)[:, None, :], axis=2)).copy()


def _equally_many(demands: Sequence[Demand], stages: StageClusters) -> StageClusters:
    count = max(MIN_CLUSTERS, *map(len, stages))
    return [snapshots.split_clusters(demand, own, count) for demand, own in zip(demands, stages, strict=True)]
