"""The load levels at which a model checks the networks: single periods, or pools of like ones.

A pool stands for its periods' mean, weighted by what losses cost in them. The mean of feasible operating
points satisfies any linear constraint at the mean load, and at the same cost. So pooling keeps a linear
relaxation a relaxation. It is not valid for the other formulations, which get every period.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hubplan.cases.demands import Array, Demand

Pool = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Snapshot:
    stage: int
    periods: Pool
    demand: Demand

    @property
    def loss_price_per_mw(self) -> float:
        return float(self.demand.loss_price_per_mw[list(self.periods)].sum())

    @property
    def fuel_price_per_m3h(self) -> float:
        """Of the pool's mean. Where gas's price does not follow the weights of that mean, it never overstates."""
        weights, prices = (
            part[list(self.periods)] for part in (self.demand.loss_price_per_mw, self.demand.gas_price_per_m3h)
        )
        weights = weights if weights.any() else np.ones(len(weights))
        return float((prices[weights > 0] / weights[weights > 0]).min() * weights.sum())

    def each(self, values: Array) -> Array:
        """The columns of a node × period array that this snapshot stands for."""
        return values[:, list(self.periods)]

    def mean(self, values: Array) -> Array:
        weights = self.demand.loss_price_per_mw[list(self.periods)]
        return np.asarray(np.average(self.each(values), axis=1, weights=weights + (not weights.any())))


def every_period(demand: Demand) -> list[Pool]:
    return [(period,) for period in range(len(demand.loss_price_per_mw))]


def first_pools(demand: Demand, count: int) -> list[Pool]:
    """The electric peak and the gas peak alone, as they decide what is feasible, and the rest pooled."""
    apparent = np.hypot(demand.p_mw, demand.q_mvar)
    peaks = {int(loads.sum(axis=0).argmax()) for loads in (apparent, demand.gas_m3h) if loads.any()}
    return split_pools(demand, isolate([tuple(range(apparent.shape[1]))], peaks), count)


def isolate(pools: Sequence[Pool], periods: Collection[int]) -> list[Pool]:
    rest = (tuple(period for period in pool if period not in periods) for pool in pools)
    return sorted([(period,) for period in periods] + [pool for pool in rest if pool])


def isolate_failing(
    days: Sequence[Sequence[Pool]], failing: Sequence[Collection[int]], most: int
) -> list[list[Pool]] | None:
    """Each stage's pools, with up to `most` more of its failing periods alone. None if they all were already."""
    hidden = [[h for h in sorted(periods) if (h,) not in pools] for periods, pools in zip(failing, days, strict=True)]
    return [isolate(pools, hs[:most]) for pools, hs in zip(days, hidden, strict=True)] if any(hidden) else None


def split_pools(demand: Demand, pools: Sequence[Pool], count: int) -> list[Pool]:
    """Split until there are `count`, each time where that takes most of the spread out of the total load.

    Losses go with the square of the load, so this spread is what a pool's cost falls short by.
    """
    load, price = np.hypot(demand.p_mw, demand.q_mvar).sum(axis=0), demand.loss_price_per_mw

    def spread(pool: list[int]) -> float:
        weight = price[pool].sum()
        return float(price[pool] @ (load[pool] - price[pool] @ load[pool] / weight) ** 2) if weight else 0.0

    ordered = [sorted(pool, key=load.__getitem__) for pool in pools]
    while len(ordered) < min(count, len(load)):
        _, index, cut = max(
            (spread(pool) - spread(pool[:cut]) - spread(pool[cut:]), index, cut)
            for index, pool in enumerate(ordered)
            for cut in range(1, len(pool))
        )
        pool = ordered.pop(index)
        ordered += [pool[:cut], pool[cut:]]
    return sorted(tuple(sorted(pool)) for pool in ordered)


def heaviest_gas(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """Without generators, a radial network that carries a load also carries any that is nowhere higher."""
    loads = {snapshot: snapshot.mean(snapshot.demand.gas_m3h) for snapshot in snapshots}
    kept: list[Snapshot] = []
    for snapshot in sorted(snapshots, key=lambda s: -loads[s].sum()):
        if not any((loads[snapshot] <= loads[other]).all() for other in kept):
            kept.append(snapshot)
    return kept
