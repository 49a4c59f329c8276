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
WITH_STRESS_CASES = 9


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
        weights, prices = self.weights, self.demand.gas_price_per_m3h[list(self.periods)]
        return float((prices[weights > 0] / weights[weights > 0]).min() * weights.sum())

    def each(self, values: Array) -> Array:
        """This snapshot's columns of a node × period array."""
        return values[:, list(self.periods)]

    @property
    def weights(self) -> Array:
        """Of its periods. They are equal if none has a price."""
        prices = self.demand.loss_price_per_mw[list(self.periods)]
        return prices if prices.any() else np.ones(len(prices))

    def mean(self, values: Array) -> Array:
        return np.asarray(np.average(self.each(values), axis=1, weights=self.weights))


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
    """The peaks of load, in-feed and gas get a cluster each, as they decide feasibility.

    In-feed adds two clusters to `count`. A stress case has no weight in any mean, so from `WITH_STRESS_CASES` clusters
    on, each of its periods gets a further one.
    """
    signed = _signed_mva(demand)
    peaks = {int(at.sum(axis=0).argmax()) for at in (signed.clip(0), (-signed).clip(0), demand.gas_m3h) if at.any()}
    stress = set(demand.stress_periods) if count >= WITH_STRESS_CASES else set()
    clusters = isolate([tuple(range(signed.shape[1]))], peaks | stress)
    return split_clusters(demand, clusters, count + 2 * demand.has_infeed + len(stress))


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
    """Divisive clustering into `count` clusters: each split removes the most weighted variance of the loads.

    Losses are quadratic in the load, so a cluster underestimates them in proportion to that variance. The total load
    stands for all. With in-feed each bus counts too, as sun at one and wind at another can give the same total.
    """
    signed, price = _signed_mva(demand), demand.loss_price_per_mw
    loads = np.vstack([signed.sum(axis=0), *(signed if demand.has_infeed else ())]).T
    splits = [_best_split(loads, price, cluster) for cluster in clusters]
    while len(splits) < min(count, len(price)):
        _, *halves = splits.pop(max(range(len(splits)), key=lambda index: (splits[index][0], index)))
        splits += [_best_split(loads, price, half) for half in halves]
    return sorted(tuple(sorted(first + second)) for _, first, second in splits)


def _best_split(loads: Array, price: Array, cluster: PeriodCluster) -> tuple[float, PeriodCluster, PeriodCluster]:
    """The variance that it removes, and its two parts. The cut is across the loads' first principal component."""
    if len(cluster) == 1:
        return -1.0, cluster, ()
    centred = loads[list(cluster)] - loads[list(cluster)].mean(axis=0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    order = np.argsort(centred @ (axis if axis[0] >= 0 else -axis), kind="stable")
    periods = np.array(cluster)[order]
    weights, sums = price[periods].cumsum(), (price[periods, None] * centred[order]).cumsum(axis=0)
    parts = (weights[:-1], sums[:-1]), (weights[-1] - weights[:-1], sums[-1] - sums[:-1]), (weights[-1:], sums[-1:])
    first, second, whole = ((total**2).sum(axis=1) / np.where(weight > 0, weight, np.inf) for weight, total in parts)
    gains = (first + second - whole).clip(0)
    cut = len(gains) - int(gains[::-1].argmax())
    return float(gains.max()), tuple(periods[:cut].tolist()), tuple(periods[cut:].tolist())


def _signed_mva(demand: Demand) -> Array:
    """Apparent power by bus and period. It is negative where the bus gives active power."""
    return np.where(demand.p_mw < 0, -1, 1) * np.hypot(demand.p_mw, demand.q_mvar)
