"""One network over all stages, as a shortest path through the sets of sources that may be installed in each.

A stage on its own would buy a small substation that the next has no use for. A path keeps what it has built. The cost
of a stage with a set of sources is bounded by a branch-and-cut tree, and only the trees on the shortest path are grown.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hubplan.cases.assets import Option, Site, Source
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.audit import charge_checks
from hubplan.formulations.methods.bounds.early import simple_bound
from hubplan.formulations.methods.bounds.flows import FlowRelaxation
from hubplan.formulations.methods.bounds.network_stage import Choice, NetworkStage
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task, Worker
from hubplan.formulations.methods.state import CostCheck
from hubplan.formulations.powerflow.evaluation import Evaluation

MAX_SOURCE_SETS = 100
STEP_EFFORT, CUT_TOLERANCE = 4.0, 1e-3
KEPT_STARTS = 40
"""So many of a tree's best open nodes keep their own LP basis."""

SourceSet = dict[Source, Option[Any] | None]
"""The type that is installed at some sources. Each stage chooses freely at the others."""


def has_few_source_sets(stages: Sequence[NetworkStage]) -> bool:
    return math.prod(1 + len(source.candidates) for source in stages[-1].sources) <= MAX_SOURCE_SETS


@dataclass(eq=False)
class _SourceSetTree:
    nodes: list[OpenNode]
    effort: float = 0.0
    gain: float = 0.0
    """The rise in the bound, with earlier gains counting ever less."""

    @property
    def bound(self) -> float:
        return self.nodes[0].bound if self.nodes else math.inf

    @property
    def gain_rate(self) -> float:
        solved = not self.nodes or self.nodes[0].solution is not None
        return 0.0 if solved else (self.gain + 0.003 * self.bound + 1) / (self.effort + 1e-9)

    def grow(self, worker: Worker) -> None:
        """The first step solves only the root, as that is often enough to change the shortest path."""
        before, started = self.bound, worker.effort
        task = Task(self.nodes, {}, math.inf, math.inf, CUT_TOLERANCE, STEP_EFFORT if self.effort else 1e-9)
        self.nodes = sorted(worker.run(task), key=lambda node: node.bound)
        for node in self.nodes[KEPT_STARTS:]:
            node.start = node.fallback_start
        effort = self.effort + worker.effort - started
        self.gain = self.gain * self.effort / effort + min(self.bound - before, 0.05 * before)
        self.effort = effort


class SourcePaths:
    def __init__(self, stages: Sequence[NetworkStage], budget: Budget) -> None:
        self._budget = budget
        enumerated = has_few_source_sets(stages)
        sources = [source for source in stages[-1].sources if enumerated and stages[0].problem.has_choice(source)]
        combinations = itertools.product(*((source.existing, *source.candidates) for source in sources))
        self._sets = sets = [dict(zip(sources, options, strict=True)) for options in combinations]
        self._stages = [_with_free_sources(stage, sources) for stage in stages]
        self._costs = np.array([[_cost(stage, installed) for installed in sets] for stage in stages])
        self._follows = np.array([[_follows(later, earlier) for earlier in sets] for later in sets])
        ratings = np.array([[option.rating if option else 0.0 for option in own.values()] for own in sets])
        self._dominates = np.asarray((ratings[:, None] >= ratings[None]).all(axis=2))
        """A set's bound also holds for the sets with no higher rating at any source."""
        self._bounds = np.array([[simple_bound(stage)] * len(sets) for stage in self._stages])
        """Stage × set, without the cost of the set."""
        self._workers: dict[int, tuple[FlowRelaxation, Worker]] = {}
        self._trees: dict[tuple[int, int], _SourceSetTree] = {}
        self.bound, self._path = self._shortest_path()

    @property
    def gain_rate(self) -> float:
        """The expected gain in the bound for a unit of effort. It is 0 once the relaxation is solved."""
        return max(map(self._gain_rate, enumerate(self._path))) if math.isfinite(self.bound) else 0.0

    def improve(self) -> tuple[int, list[tuple[Site[Any], Choice, float]]]:
        """Grow one tree. Returns its stage, and the value of each choice in its best LP solution."""
        stage, index = max(enumerate(self._path), key=self._gain_rate)
        if (stage, largest := int(self._dominates.sum(axis=1).argmax())) not in self._trees:
            index = largest
        if stage not in self._workers:
            relaxation = FlowRelaxation(self._stages[stage])
            self._workers[stage] = relaxation, Worker(relaxation, self._budget)
        relaxation, worker = self._workers[stage]
        if (stage, index) not in self._trees:
            self._trees[stage, index] = _SourceSetTree([self._root(stage, index)])
        tree = self._trees[stage, index]
        tree.grow(worker)
        self._bounds[stage] = np.maximum(self._bounds[stage], np.where(self._dominates[index], tree.bound, 0))
        self.bound, self._path = self._shortest_path()
        point = tree.nodes[0].point if tree.nodes and self._path[stage] == index else None
        values = zip(relaxation.states, () if point is None else point.tolist(), strict=False)
        return stage, [(site, choice, value) for (site, choice), value in values]

    def roots(self) -> list[tuple[FlowRelaxation, OpenNode]]:
        """The roots of the trees on the shortest path, or none until all of those roots have been solved."""
        if math.isinf(self.bound) or any(key not in self._trees for key in enumerate(self._path)):
            return []
        return [(self._workers[stage][0], self._root(stage, index)) for stage, index in enumerate(self._path)]

    def audit(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        """The links' cost shares, and the plan's path, with each stage's LP held to the plan."""
        plan, stages, total = evaluation.plan, self._stages, 0.0
        if stages[0].problem.held is None:
            charges: dict[Option[Any], list[float]] = defaultdict(lambda: [0.0] * len(stages))
            for part in stages:
                for choice in itertools.chain(*part.links.values()):
                    if choice.option:
                        charges[choice.option][part.stage] = choice.cost
            yield from charge_checks(stages[0].problem, charges, "a cost share")
        for stage in range(len(stages)):
            index = self._sets.index({source: plan.installed(source, stage) for source in self._sets[0]})
            least = self._bounds[stage, index]
            if stage in self._workers:
                relaxation = self._workers[stage][0]
                least = max(least, relaxation.least_cost(relaxation.reference_for(plan), 0, budget))
            total += self._costs[stage, index] + least
        exact = sum(stage.exact_cost(evaluation) for stage in stages)
        yield CostCheck(f"the bound by flows on the {stages[0].network.link_kind}s", total, exact)

    def _gain_rate(self, key: tuple[int, int]) -> float:
        return self._trees[key].gain_rate if key in self._trees else math.inf

    def _root(self, stage: int, index: int) -> OpenNode:
        """It starts from the basis of an earlier root of the stage."""
        relaxation = self._workers[stage][0]
        high, installed = relaxation.high.copy(), {} if _is_held(self._stages[stage]) else self._sets[index]
        for state, (site, choice) in enumerate(relaxation.states):
            if isinstance(site, Source) and installed.get(site, choice.option) is not choice.option:
                high[state] = 0
        starts = (node.fallback_start for (t, _), tree in self._trees.items() if t == stage for node in tree.nodes[:1])
        return OpenNode(relaxation.low, high, bound=self._bounds[stage, index], start=next(starts, None))

    def _shortest_path(self) -> tuple[float, list[int]]:
        totals, predecessors = np.zeros(len(self._sets)), []
        for costs in self._costs + self._bounds:
            reached = np.where(self._follows, totals, math.inf)
            predecessors.append(reached.argmin(axis=1))
            totals = costs + reached.min(axis=1)
        path = [int(totals.argmin())]
        for best in predecessors[:0:-1]:
            path.append(int(best[path[-1]]))
        return float(totals.min()), path[::-1]


def _is_held(stage: NetworkStage) -> bool:
    return stage.stage < stage.problem.first_free_stage


def _with_free_sources(stage: NetworkStage, sources: Sequence[Source]) -> NetworkStage:
    if _is_held(stage):
        return stage
    free = {source: [replace(choice, cost=0.0) for choice in stage.sources[source]] for source in sources}
    return replace(stage, sources={**stage.sources, **free})


def _cost(stage: NetworkStage, installed: SourceSet) -> float:
    if _is_held(stage):
        return 0.0 if all(option is source.existing for source, option in installed.items()) else math.inf
    return sum(c.cost for source, option in installed.items() for c in stage.sources[source] if c.option is option)


def _follows(later: SourceSet, earlier: SourceSet) -> bool:
    return all(option is source.existing or option is later[source] for source, option in earlier.items())
