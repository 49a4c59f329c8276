"""The period clusters in which the search evaluates each stage. Its arrays need equally many in every stage.

A period that may decide a limit is a cluster by itself. The others only price the losses, at their clusters' mean
loads. Both are judged by the lossless flows of a first plan.
"""

from collections.abc import Sequence

import numpy as np

from hubplan.cases.periods import Array
from hubplan.cases.problem import Problem
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.methods.search.arrays import PlanArrays
from hubplan.formulations.methods.search.violations import excess
from hubplan.formulations.model.parameters import snapshots
from hubplan.formulations.model.parameters.equipment import link_impedance
from hubplan.formulations.model.parameters.snapshots import PeriodCluster
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.powerflow.stage import StageEvaluation

StageClusters = list[list[PeriodCluster]]

MIN_CLUSTERS, MAX_ADDED_FOR_LOSSES = 3, 8
LOSS_ERROR = 0.03
"""Clusters are added while the errors in the single feeders' losses sum to more than this share of all losses."""
MAX_LOSS_FACTOR = 4.0
"""Where opposite flows cancel in a cluster's mean, a larger factor would misprice any other topology."""
MAX_STRESS_PERIODS, MAX_NEWLY_FAILING = 4, 2
"""How many of a stage's stress periods are isolated at first, and how many failing periods at a time."""


class SearchClusters:
    """`stages` has each stage's clusters."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._demands, self._flows = problem.demands, [_LosslessFlows(problem, plan, t) for t in problem.stages]
        deciding = [flows.deciding_periods() for flows in self._flows]
        self._split([snapshots.isolate([tuple(problem.periods)], periods) for periods in deciding], MIN_CLUSTERS)
        most = min(max(map(len, deciding)) + MAX_ADDED_FOR_LOSSES, len(problem.periods))
        while len(self.stages[0]) < most and self._loss_error() > LOSS_ERROR:
            self._split(self.stages, min(len(self.stages[0]) + 2, most))

    @property
    def loss_factors(self) -> Array:
        """By stage and cluster, the true losses over those at the mean load."""
        return np.array([[f.loss_factor(c) for c in own] for f, own in zip(self._flows, self.stages, strict=True)])

    def refine(self, evaluation: Evaluation) -> bool:
        """Isolate the periods of each stage's worst violations. False if every failing period was isolated already."""
        hidden = [_hidden_failures(stage, own) for stage, own in zip(evaluation.stages, self.stages, strict=True)]
        if any(hidden):
            self._split([snapshots.isolate(own, periods) for own, periods in zip(self.stages, hidden, strict=True)], 0)
        return any(hidden)

    def _split(self, stages: StageClusters, least: int) -> None:
        count = max(least, *map(len, stages))
        self.stages = [snapshots.split_clusters(d, own, count) for d, own in zip(self._demands, stages, strict=True)]

    def _loss_error(self) -> float:
        pairs = [(flows, cluster) for flows, own in zip(self._flows, self.stages, strict=True) for cluster in own]
        error = sum(np.abs(f.losses(c) - f.loss_factor(c) * f.losses_at_mean(c)).sum() for f, c in pairs)
        return float(error / (sum(flows.losses(cluster).sum() for flows, cluster in pairs) or 1.0))


def reclustered(plan: PlanArrays, old: StageClusters, new: StageClusters) -> PlanArrays:
    """A copy in which each new cluster has the generator controls that its first period had."""
    indices = []
    for before, after in zip(old, new, strict=True):
        index_of = {period: index for index, cluster in enumerate(before) for period in cluster}
        indices.append([index_of[cluster[0]] for cluster in after])
    return plan._replace(controls=np.take_along_axis(plan.controls, np.array(indices)[:, None, :], axis=2)).copy()


def _hidden_failures(stage: StageEvaluation, clusters: Sequence[PeriodCluster]) -> list[int]:
    """Some failing periods that are in larger clusters: those in which a limit is passed most, or else any one."""
    checks = stage.checks
    hidden = [period for period in sorted(checks.failing_periods) if (period,) not in clusters]
    worst = (checks.periods.index(v.period) for v in sorted(checks.violations, key=excess, reverse=True) if v.period)
    return [period for period in dict.fromkeys(worst) if period in hidden][:MAX_NEWLY_FAILING] or hidden[:1]


class _LosslessFlows:
    """The flow of each feeder in service, in each period of one stage, with charging at 1 pu and no generator."""

    def __init__(self, problem: Problem, plan: Plan, stage: int) -> None:
        self._demand = demand = problem.demands[stage]
        installed = {site: option for site in plan.in_service[stage] if (option := plan.installed(site, stage))}
        branches = spanning_forest(problem.assets.electricity, installed).branches
        flow, impedance = demand.p_mw + 1j * demand.q_mvar, np.zeros(len(demand.p_mw), complex)
        for branch in reversed(branches):
            option = installed[branch.link]
            impedance[branch.child] = link_impedance(problem.case, branch.link, option)
            flow[[branch.parent, branch.child]] -= 1j * option.charging_mvar
            flow[branch.parent] += flow[branch.child]
        self._drop = (impedance[:, None] * flow.conj()).real
        for branch in branches:
            self._drop[branch.child] += self._drop[branch.parent]
        children = [branch.child for branch in branches]
        self._flow, self._resistance = flow[children], impedance[children].real

    def deciding_periods(self) -> set[int]:
        """The peaks of load, in-feed and gas; the highest voltage; and the stress periods that set most extremes."""
        demand = self._demand
        periods = {int(loads.sum(axis=0).argmax()) for loads in self._peaking() if loads.any()}
        if demand.has_infeed and self._drop.min() < 0:
            periods.add(int(self._drop.min(axis=0).argmin()))
        extremes = (np.abs(self._flow), self._drop, -self._drop, demand.gas_m3h)
        decided = np.concatenate([values.argmax(axis=1)[values.max(axis=1) > 0] for values in extremes])
        counts = np.bincount(decided, minlength=len(demand.loss_price_per_mw))
        stress = sorted((h for h in demand.stress_periods if counts[h] and h not in periods), key=lambda h: -counts[h])
        return periods.union(stress[:MAX_STRESS_PERIODS])

    def _peaking(self) -> tuple[Array, Array, Array]:
        apparent, gives = np.hypot(self._demand.p_mw, self._demand.q_mvar), self._demand.p_mw < 0
        return apparent * ~gives, apparent * gives, self._demand.gas_m3h

    def losses(self, cluster: PeriodCluster) -> Array:
        """What each feeder's losses cost."""
        price = self._demand.loss_price_per_mw[list(cluster)]
        return np.asarray(self._resistance * (np.abs(self._flow[:, list(cluster)]) ** 2 @ price))

    def losses_at_mean(self, cluster: PeriodCluster) -> Array:
        price = self._demand.loss_price_per_mw[list(cluster)]
        return np.asarray(self._resistance * np.abs(self._flow[:, list(cluster)] @ price) ** 2 / (price.sum() or 1.0))

    def loss_factor(self, cluster: PeriodCluster) -> float:
        at_mean = self.losses_at_mean(cluster).sum()
        return min(float(self.losses(cluster).sum() / at_mean), MAX_LOSS_FACTOR) if at_mean else 1.0
