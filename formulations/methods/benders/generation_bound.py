"""A bound on the electricity of the plans whose generators pass some caps, which `branch-and-price` leaves out."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hubplan.cases.assets import Option
from hubplan.cases.problem import Problem, electricity_alone
from hubplan.formulations.methods.benders.audit import DecompositionAudit
from hubplan.formulations.methods.benders.compact.mip import GenerationRange
from hubplan.formulations.methods.benders.master import Master
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.benders.subproblems import Subproblems, feeders_alone
from hubplan.formulations.methods.state import SolveState


class GenerationBound:
    """`caps` has the most that the `levels` of the new generators sum to in each stage. It never falls."""

    def __init__(
        self, problem: Problem, levels: Mapping[Option[Any], int], caps: Sequence[int], subproblems: Subproblems
    ) -> None:
        self._problem, self._levels, self._caps, self._subproblems = problem, levels, caps, subproblems
        self._most = sum(max(map(levels.__getitem__, site.candidates), default=0) for site in problem.assets.generators)
        self.audit = DecompositionAudit(problem)

    def bounds(self, state: SolveState, cutoff: Callable[[], float]) -> Iterator[float]:
        """The bound at first and after each round, until it reaches the cutoff or the relaxation is solved."""
        yield 0.0 if self._caps[0] < self._most else math.inf
        if state.best_plans:
            self._subproblems.set_multipliers(state.best_plans[0].plan, gas=False)
        master = Master(self._roots(), self._subproblems.multipliers, self._problem.budgets)
        while True:
            self.audit.watch([*dict.fromkeys(sub for root in master.roots for sub in root)], state.best_plans)
            master.update(limit := cutoff())
            yield min(master.bound, limit)
            if master.bound >= limit or not (unsolved := master.best.unsolved()):
                return
            fixings = dict.fromkeys(unsolved, master.best.fixings)
            self._subproblems.run_round(fixings, master.cutoffs(limit), limit - master.bound)

    def _roots(self) -> Iterator[tuple[StageSubproblem, ...]]:
        """One for each last stage that is over its cap, and each stage up to that with the first generator."""
        stages, caps = self._problem.stages, [*self._caps, self._most]
        existing = any(site.existing for site in self._problem.assets.generators)
        for last in (stage for stage in stages if caps[stage] < caps[stage + 1]):
            over = [self._subproblem(t, caps[last] + 1, caps[max(t, last + 1)]) for t in stages[last:]]
            for first in range(1 if existing else last + 1):
                before = (
                    self._subproblems.get(t, feeders_alone if t < first else electricity_alone) for t in stages[:last]
                )
                yield (*before, *over)

    def _subproblem(self, stage: int, low: int, high: int) -> StageSubproblem:
        return self._subproblems.get(stage, electricity_alone, GenerationRange(self._levels, low, high))
