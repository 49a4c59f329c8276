"""Load snapshots: single periods, or clusters of similar periods.

A cluster is modelled at its periods' mean load, weighted by the price of losses. The same mean of feasible operating
points satisfies any linear constraint at that load, at the same cost. So clustering keeps a linear relaxation valid.
It is not valid for other formulations, which get every period.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubplan.cases.demands import Demand
from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem

PeriodCluster = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Snapshot:
    stage: int
    periods: PeriodCluster
    demand: Demand
    with_gas: bool = True
    """False leaves the gas network out, where another snapshot's gas load is at least as high at every node."""

    @property
    def loss_price_per_mw(self) -> float:
        return float(self.demand.loss_price_per_mw[list(self.periods)].sum())

    @property
    def fuel_price_per_m3h(self) -> float:
        """For the mean fuel. It uses the lowest ratio of gas price to weight, so that it never overestimates."""
        weights, prices = (
            part[list(self.periods)] for part in (self.demand.loss_price_per_mw, self.demand.gas_price_per_m3h)
        )
        weights = weights if weights.any() else np.ones(len(weights))
        return float((prices[weights > 0] / weights[weights > 0]).min() * weights.sum())

    def each(self, values: Array) -> Array:
        """This snapshot's columns of a node × period array."""
        return values[:, list(self.periods)]

    def mean(self, values: Array) -> Array:
        weights = self.demand.loss_price_per_mw[list(self.periods)]
        return np.asarray(np.average(self.each(values), axis=1, weights=weights + (not weights.any())))


def every_period(demand: Demand) -> list[PeriodCluster]:
    return [(period,) for period in range(len(demand.loss_price_per_mw))]


def every_snapshot(problem: Problem) -> list[Snapshot]:
    """One for each period of each stage."""
    return [Snapshot(stage, (h,), demand) for stage, demand in enumerate(problem.demands) for h in problem.periods]


def clustered_snapshots(problem: Problem, clusters: Sequence[Sequence[PeriodCluster]]) -> list[Snapshot]:
    """One for each cluster of each stage. Without generators, gas is modelled only at its peaks."""
    gas = problem.assets.gas
    # On a path between two gates, a light load can be the one that breaks a limit.
    everywhere = any(site.options for site in problem.assets.generators) or (gas.meshed and len(gas.sources) > 1)
    snapshots = []
    for stage, demand in enumerate(problem.demands):
        day = [Snapshot(stage, cluster, demand) for cluster in clusters[stage]]
        with_gas = day if everywhere else gas_peaks(day)
        snapshots += [replace(snapshot, with_gas=snapshot in with_gas) for snapshot in day]
    return snapshots


def gas_peaks(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """Those whose gas load no other dominates. Without generators, a network that carries these carries all."""
    loads = {snapshot: snapshot.mean(snapshot.demand.gas_m3h) for snapshot in snapshots}
    kept: list[Snapshot] = []
    for snapshot in sorted(snapshots, key=lambda s: -loads[s].sum()):
        if not any((loads[snapshot] <= loads[other]).all() for other in kept):
            kept.append(snapshot)
    return kept


def initial_clusters(demand: Demand, count: int) -> list[PeriodCluster]:
    """The electric peak and the gas peak get a cluster each, as they decide feasibility."""
    apparent = np.hypot(demand.p_mw, demand.q_mvar)
    peaks = {int(loads.sum(axis=0).argmax()) for loads in (apparent, demand.gas_m3h) if loads.any()}
    return split_clusters(demand, isolate([tuple(range(apparent.shape[1]))], peaks), count)


def isolate(clusters: Sequence[PeriodCluster], periods: Collection[int]) -> list[PeriodCluster]:
    """Move each of `periods` to a cluster of its own."""
    rest = (tuple(period for period in cluster if period not in periods) for cluster in clusters)
    return sorted([(period,) for period in periods] + [cluster for cluster in rest if cluster])


def isolate_failing(
    stages: Sequence[Sequence[PeriodCluster]], failing: Sequence[Collection[int]], most: int
) -> list[list[PeriodCluster]] | None:
    """Isolate up to `most` more failing periods in each stage. None if all of them are isolated already."""
    hidden = [[h for h in sorted(periods) if (h,) not in own] for periods, own in zip(failing, stages, strict=True)]
    return [isolate(own, hs[:most]) for own, hs in zip(stages, hidden, strict=True)] if any(hidden) else None


def split_clusters(demand: Demand, clusters: Sequence[PeriodCluster], count: int) -> list[PeriodCluster]:
    """Divisive clustering into `count` clusters: each split removes the most weighted variance of the total load.

    Losses are quadratic in the load, so a cluster underestimates them in proportion to that variance.
    """
    load, price = np.hypot(demand.p_mw, demand.q_mvar).sum(axis=0), demand.loss_price_per_mw

    def variance(periods: list[int]) -> float:
        weights, loads = price[periods], load[periods]
        return float(weights @ (loads - weights @ loads / weights.sum()) ** 2) if weights.sum() else 0.0

    ordered = [sorted(cluster, key=load.__getitem__) for cluster in clusters]
    while len(ordered) < min(count, len(load)):
        _, index, cut = max(
            (variance(cluster) - variance(cluster[:cut]) - variance(cluster[cut:]), index, cut)
            for index, cluster in enumerate(ordered)
            for cut in range(1, len(cluster))
        )
        cluster = ordered.pop(index)
        ordered += [cluster[:cut], cluster[cut:]]
    return sorted(tuple(sorted(cluster)) for cluster in ordered)
