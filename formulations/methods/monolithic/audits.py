"""What a plan costs in a monolithic model, for the audit of that model's bound."""

import copy
import math
from collections.abc import Callable, Hashable, Iterator

from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.methods.state import CostCheck
from hubplan.formulations.model.network_model import NetworkModel
from hubplan.formulations.powerflow.evaluation import Evaluation
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import SolverOutcome, SolverRequest
from hubplan.formulations.solvers.scip import Scip


class LinearAudit:
    """Solves the LP with the plan's binaries fixed. It keeps copies, as the method may still be using the originals."""

    def __init__(self, built: NetworkModel) -> None:
        self._decisions = built.decisions
        self._models: dict[str, tuple[Highs, Callable[[int], int]]] = {}

    def keep(self, highs: Highs, name: str = "the model", column_of: Callable[[int], int] = int) -> None:
        """Call it after adding rows, and before stating a bound that rests on them. `column_of` maps the model's."""
        self._models = self._models | {name: (highs.copy(), column_of)}

    def __call__(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        binaries = self._decisions.binaries_of(evaluation.plan)
        for name, (highs, column_of) in self._models.items():
            with highs.fixing({column_of(column): value for column, value in binaries.items()}):
                yield CostCheck(name, _least_cost(highs.solve_relaxation(budget)), evaluation.cost)


class NonlinearAudit:
    """A solution of SCIP's shows that the model admits its plan. For another plan, SCIP solves the root node."""

    def __init__(self, built: NetworkModel) -> None:
        self._built = built
        self.solved: dict[Hashable, float] = {}
        """The objective of SCIP's last solution with each configuration."""

    def __call__(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        cost = self.solved.get(evaluation.plan.configuration, math.inf)
        if not math.isclose(cost, evaluation.cost, rel_tol=1e-6) and cost > evaluation.cost:
            model = copy.copy(self._built.model)
            model.budget, fixed = budget, self._built.decisions.binaries_of(evaluation.plan)
            request = SolverRequest(gap=1e-6, fixed=fixed, root_only=True, heuristics=False)
            cost = _least_cost(Scip(model).solve(budget, request))
        yield CostCheck("the model", cost, evaluation.cost)


def _least_cost(outcome: SolverOutcome) -> float:
    if outcome.status == "infeasible":
        return math.inf
    if outcome.bound is None:
        raise OutOfTime
    return outcome.bound
