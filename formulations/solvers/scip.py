"""SCIP, through PySCIPOpt.

Pyomo's own interface keeps the interpreter lock and takes over the process's output while SCIP runs, which
rules out live progress and Ctrl-C. So the expressions are handed over here.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyscipopt
from pyomo.core import expr as nodes
from pyomo.repn import generate_standard_repn

from hubplan.formulations.core.budget import Budget
from hubplan.formulations.solvers.model import Expr, Model
from hubplan.formulations.solvers.outcome import Solution, SolverError, SolverOutcome, SolverRequest
from hubplan.formulations.solvers.scaling import SLACK, cost_scale, is_badly_scaled

OPTIMAL = ("optimal", "gaplimit")
# Every variable has bounds, so "infeasible or unbounded" is infeasible.
INFEASIBLE = ("infeasible", "inforunbd")
STOPPED = ("timelimit", "userinterrupt", "nodelimit")
EVENTS = pyscipopt.SCIP_EVENTTYPE
# On the planning models, each of these takes seconds at the root and closes little of the gap.
IDLE_HEURISTICS = (
    "conflictdiving",
    "farkasdiving",
    "feaspump",
    "mpec",
    "nlpdiving",
    "randrounding",
    "rens",
    "undercover",
)
SETTINGS = {
    "constraints/components/maxprerounds": 0,
    "propagating/obbt/freq": -1,
    "separating/aggregation/freq": -1,
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 1,
    **{f"heuristics/{name}/freq": -1 for name in IDLE_HEURISTICS},
    # Together these turn a rounding error in a thin range into a lost optimum, and they save little time.
    "misc/allowstrongdualreds": False,
    "presolving/donotmultaggr": True,
    "nlhdlr/perspective/enabled": False,  # In SCIP 10.0 it can fail on aggregated variables.
    # The LP solver cannot go as low as this would ask, and says so on the terminal.
    "constraints/nonlinear/tightenlpfeastol": False,
    "nlpi/ipopt/optfile": str(Path(__file__).with_name("ipopt.opt")),
    "misc/catchctrlc": False,
}
OUTWARD_ROUNDING = {
    "constraints/nonlinear/varboundrelax": "b",
    "constraints/nonlinear/varboundrelaxamount": SLACK,
    "constraints/nonlinear/conssiderelaxamount": SLACK,
    "constraints/linear/rangedrowpropagation": False,
}
"""Widens the nonlinear rows too, in propagation only. The step that is off is meant for integer coefficients."""
NO_PRESOLVE = {"presolving/maxrounds": 0, "presolving/maxrestarts": 0}
NO_PROPAGATION = {"propagating/maxroundsroot": 0, "constraints/nonlinear/propfreq": -1}
WITH_ANGLES = {"constraints/nonlinear/propfreq": -1, "propagating/probing/maxprerounds": 0}
"""SCIP cannot solve the polar equations without presolve. These two steps cause most of its wrong reductions."""


def version() -> str:
    scip = pyscipopt.Model()
    return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"


def solve(model: Model, budget: Budget, request: SolverRequest) -> SolverOutcome:
    return Scip(model).solve(budget, request)


def _coefficient_sizes(terms: Any) -> list[float]:
    """Of a linear row. A nonlinear one has none."""
    linear = isinstance(terms, pyscipopt.Expr) and terms.degree() == 1
    return [abs(factor) for term, factor in terms.terms.items() if len(term) and factor] if linear else []


class Scip:
    """One model, for one solve."""

    def __init__(self, model: Model, columns: Sequence[str] = (), rows: Sequence[str] = ()) -> None:
        """Names are for a model that is to be written. Its objective is then in dollars."""
        self._model, self._has_angles = model, False
        self._badly_scaled: list[Any] = []
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        costs, offset = model.costs()
        self._unit = 1.0 if columns else cost_scale(costs, model.coarsest_cost)
        costs, offset = costs / self._unit, offset / self._unit
        self._variables = [
            scip.addVar(name or "", "B" if variable.is_binary() else "C", variable.lb, variable.ub, cost)
            for (variable, cost), name in zip_longest(zip(model.variables, costs.tolist(), strict=True), columns)
        ]
        scip.addObjoffset(offset)
        for column, priority in model.priorities.items():
            scip.chgVarBranchPriority(self._variables[column], priority)
        for constraint, name in zip_longest(model.constraints, rows):
            model.budget.check()
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = self._translate(body)
            row = scip.addCons(pyscipopt.ExprCons(terms, lhs=low, rhs=high), name or "")
            if is_badly_scaled(_coefficient_sizes(terms)):
                self._badly_scaled.append(row)

    @property
    def trusted(self) -> bool:
        """Whether its bound, or its "infeasible", is a proof. With angles it needs presolve, and is at times wrong."""
        return not self._has_angles

    def write(self, file: str) -> None:
        self._scip.writeProblem(file, verbose=False)

    def solve(self, budget: Budget, request: SolverRequest) -> SolverOutcome:
        """SCIP's search runs on one thread, whatever the request allows."""
        scip = self._scip
        scip.setParam("limits/time", budget.left)
        scip.setParam("limits/gap", request.gap / (1 - request.gap))  # SCIP divides by the lower bound.
        scip.setParam("randomization/randomseedshift", request.seed)
        scip.setParam("numerics/feastol", request.tolerance)
        scip.setParams(SETTINGS)
        if not request.full_presolve:
            self._guard_bound()
        if not request.propagation:
            scip.setParams(NO_PRESOLVE | NO_PROPAGATION)
        if request.early_spatial_branching:
            scip.setParam("constraints/nonlinear/branching/mixfractional", 0)
        if request.root_only:
            scip.setParam("limits/nodes", 1)
        if not request.heuristics:
            scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        for column, value in request.fixed.items():
            scip.chgVarLb(self._variables[column], value)
            scip.chgVarUb(self._variables[column], value)
        if request.start:
            scip.setParam("heuristics/completesol/maxunknownrate", 1.0)
            start = scip.createPartialSol()
            for column, value in request.start.items():
                scip.setSolVal(start, self._variables[column], value)
            scip.addSol(start)
        errors = self._watch(budget, request)
        try:
            scip.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no class of its own for a failure inside SCIP.
            scip._freescip = False  # Freeing what it left half done can crash the process.
            raise SolverError(str(error)) from error
        try:
            if errors:
                raise errors[0]
            return self._outcome()
        finally:
            scip.freeProb()  # The event handler makes a cycle, which would keep the tree in memory.

    def _guard_bound(self) -> None:
        """Keep SCIP's reductions from cutting off a feasible point, as far as the model allows."""
        scip = self._scip
        if self._has_angles:
            scip.setParams(WITH_ANGLES)
            return
        scip.setParams(NO_PRESOLVE | OUTWARD_ROUNDING)
        for row in self._badly_scaled:
            if not scip.isInfinity(-(low := scip.getLhs(row))):
                scip.chgLhs(row, low - SLACK)
            if not scip.isInfinity(high := scip.getRhs(row)):
                scip.chgRhs(row, high + SLACK)

    def _outcome(self) -> SolverOutcome:
        status = self._scip.getStatus()
        if status in INFEASIBLE:
            return SolverOutcome("infeasible")
        if status not in OPTIMAL + STOPPED:
            raise SolverError(f"SCIP stopped with status {status!r}")
        solution = self._best() if self._scip.getNSols() else None
        return SolverOutcome("optimal" if status in OPTIMAL else "stopped", solution, self._bound())

    def _watch(self, budget: Budget, request: SolverRequest) -> list[Exception]:
        """Pass on solutions and bounds. An error in a listener stops the run, and is kept in the list returned."""
        errors: list[Exception] = []

        def on_event(scip: Any, event: Any) -> None:
            enough = False
            try:
                if request.on_solution and event.getType() == EVENTS.BESTSOLFOUND:
                    best = self._best()
                    request.on_solution(best.values, best.objective)
                if request.on_bound and event.getType() & EVENTS.NODESOLVED:
                    enough = (bound := self._bound()) is not None and request.on_bound(bound)
                    request.after_root()
            except Exception as error:
                errors.append(error)
            if (enough or errors or not budget.left) and scip.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
                scip.interruptSolve()

        events = [EVENTS.BESTSOLFOUND, EVENTS.NODESOLVED, EVENTS.LPEVENT, EVENTS.PRESOLVEROUND]
        self._scip.attachEventHandlerCallback(on_event, events)
        return errors

    def _best(self) -> Solution:
        best = self._scip.getBestSol()
        values = np.array([self._scip.getSolVal(best, variable) for variable in self._variables])
        return Solution(values, self._scip.getSolObjVal(best) * self._unit)

    def _bound(self) -> float | None:
        if self._scip.getStage() < pyscipopt.SCIP_STAGE.TRANSFORMED:
            return None
        bound = self._scip.getDualbound()
        return None if self._scip.isInfinity(abs(bound)) else float(bound * self._unit)

    def _translate(self, expression: Expr) -> Any:
        terms = generate_standard_repn(expression)
        linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        quadratic = zip(terms.quadratic_coefs, terms.quadratic_vars, strict=True)
        total = terms.constant + pyscipopt.quicksum(factor * self._walk(x) for factor, x in linear)
        total += pyscipopt.quicksum(factor * self._walk(x) * self._walk(y) for factor, (x, y) in quadratic)
        return total if terms.nonlinear_expr is None else total + self._walk(terms.nonlinear_expr)

    def _walk(self, node: Expr) -> Any:
        if isinstance(node, int | float):
            return node
        if node.is_variable_type():
            return self._variables[self._model.column(node)]
        arguments = [self._walk(argument) for argument in node.args]
        if isinstance(node, nodes.UnaryFunctionExpression):
            self._has_angles |= node.getname() in ("sin", "cos")
            return getattr(pyscipopt, node.getname())(*arguments)
        if isinstance(node, nodes.NegationExpression):
            return -arguments[0]
        for kind, combine in (
            (nodes.SumExpression, operator.add),
            (nodes.ProductExpression, operator.mul),
            (nodes.DivisionExpression, operator.truediv),
            (nodes.PowExpression, operator.pow),
        ):
            if isinstance(node, kind):
                return reduce(combine, arguments)
        raise ValueError(f"cannot hand {node} to SCIP")
