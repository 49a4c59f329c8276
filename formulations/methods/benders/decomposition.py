"""The main loop of `benders`. A subproblem is one stage of one network, or of both.

The two networks are first solved separately, as if generators needed no pipes and each network had the whole budget.
That gives a lower bound, which is tight unless fuel or the budget matters. Only then are they solved jointly. A large
problem is first bounded by the relaxations in bounds/, as its subproblems take long to give any bound.
"""

import math
from concurrent.futures import Executor

from hubplan.cases.assets import GAS_KINDS
from hubplan.cases.problem import Problem, electricity_alone, gas_alone
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.choices import COMPACT_RELAXATION
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.core.supervision import TICK_SECONDS
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.audit import DecompositionAudit
from hubplan.formulations.methods.benders.incumbents import IncumbentEvaluator, dive
from hubplan.formulations.methods.benders.master import Master
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.benders.subproblems import (
    ROUND_EFFORT,
    Restriction,
    Subproblems,
    both_networks,
    feeders_alone,
    stage_mip,
)
from hubplan.formulations.methods.bounds.tightening import tighten_bound
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

DIVING_SHARE = 0.2
BOUND_SHARE, BOUND_SHARE_WITHOUT_A_PLAN = 0.9, 0.3
"""The most time for the relaxations in bounds/. Only the decomposition can close every gap, or find a plan."""
BOUND_SHARE_WITH_INFEED = 0.1
"""Those relaxations see neither overvoltage nor the losses of reverse flows."""
MAX_LINKS = 1000
"""A subproblem's memory grows with the square of its network."""


def benders(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    if spec.formulation.tightened:
        _bound_first(spec.problem, options, state, budget)
        if state.certified(options.gap):
            state.ending = "optimal"
            return
    with ThreadPool(options.threads, thread_name_prefix="hubplan-subproblem") as pool:
        Decomposition(spec, options, state, budget, pool).run()


def _bound_first(problem: Problem, options: Options, state: SolveState, budget: Budget) -> None:
    """If the subproblems are too large to build, the remaining time is left to the concurrent local search."""
    has_plan = math.isfinite(state.cost)
    too_large = has_plan and any(len(network.links) > MAX_LINKS for network in problem.assets.networks)
    share = 1.0 if too_large else BOUND_SHARE if has_plan else BOUND_SHARE_WITHOUT_A_PLAN
    if not too_large and any(demand.has_infeed for demand in problem.demands):
        share = BOUND_SHARE_WITH_INFEED
    tighten_bound(problem, state, budget.within(share * budget.left), options.gap)
    state.method_idle = too_large
    while too_large and not state.certified(options.gap):
        budget.check()
        budget.interrupted.wait(min(TICK_SECONDS, budget.left))


def build(spec: ModelSpec, budget: Budget) -> list[StageMip]:
    """What `benders` builds before its first solve, for the benchmark to time: each network in each stage."""
    mips = [
        stage_mip(spec, stage, one, budget) for stage in spec.problem.stages for one in (electricity_alone, gas_alone)
    ]
    for mip in mips:
        mip.relaxation(0)
    return mips


class Decomposition:
    def __init__(self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget, pool: Executor) -> None:
        self._spec, self._options, self._state, self._budget = spec, options, state, budget
        self._compact = spec.formulation.tightened
        self._evaluator = IncumbentEvaluator(spec, options, state, budget)
        self._audit = DecompositionAudit(spec.problem)
        self._generators = [site for site in spec.problem.assets.generators if site.options]
        self._subproblems = Subproblems(spec, options, state.stopwatch, budget, pool)
        # If fuel can be cheaper than power, generators run as hard as the pipes allow, which a start does not foresee.
        self._buys_fuel = bool(self._generators) and spec.problem.buys_energy
        self._diving_effort = math.inf if state.incumbent and not self._buys_fuel else 0.0

    def run(self) -> None:
        if self._compact and not self._buys_fuel and (start := self._state.incumbent):
            self._subproblems.set_multipliers(start.evaluation.plan, gas=bool(self._spec.problem.assets.gas.nodes))
        # A full model's plans are not judged by exact physics, so nothing would notice a generator without fuel.
        coupled = self._buys_fuel or (self._generators and not self._compact)
        if coupled or not self._close_gap(self._separate_masters(), is_first=True):
            self._close_gap([self._joint_master()], is_first=bool(coupled))
        cutoff, cap = self._evaluator.cutoff, self._evaluator.bound_cap
        self._state.ending = "stalled" if cap < cutoff else "infeasible" if math.isinf(cutoff) else "optimal"

    def _separate_masters(self) -> list[Master]:
        masters, problem = [self._master([feeders_alone], electricity_alone)], self._spec.problem
        if problem.assets.gas.nodes:
            pipes = tuple(self._subproblems.get(stage, gas_alone) for stage in problem.stages)
            masters.append(Master([pipes], self._subproblems.multipliers, problem.budgets))
        return masters

    def _joint_master(self) -> Master:
        return self._master([feeders_alone, gas_alone], both_networks)

    def _master(self, before: list[Restriction], after: Restriction) -> Master:
        """A root for each stage in which the first generator may be installed, and one for never.

        The stages before it have tighter flow ranges, as no power flows back.
        """
        stages = self._spec.problem.stages
        if any(site.existing for site in self._generators) or (self._generators and not self._compact):
            firsts = range(1)  # Tighter ranges would move a full model's breakpoints, and so its optimum.
        else:
            units = [option for site in self._generators for option in site.candidates]
            held = [{self._spec.problem.is_installed(option, t) for option in units} for t in stages]
            firsts = range(sum(own <= {False} for own in held), sum(True not in own for own in held) + 1)
        roots = (
            tuple(self._subproblems.get(t, restrict) for t in stages for restrict in (before if t < first else [after]))
            for first in firsts
        )
        return Master(roots, self._subproblems.multipliers, self._spec.problem.budgets)

    def _close_gap(self, masters: list[Master], *, is_first: bool) -> bool:
        """Work until the masters' bounds sum to the cutoff. False if that needs the networks to be solved jointly."""
        evaluator, state = self._evaluator, self._state
        sizes = [vars(sub.mip.model.size) for sub in self._subproblems.built]
        state.size = ModelSize(**{name: sum(size[name] for size in sizes) for name in sizes[0]})
        while True:
            self._budget.check()
            self._audit.watch(self._subproblems.built, state.best_plans if state.certifies else ())
            for master in masters:
                master.update(self._cutoff(master, masters))
            bound = sum(master.bound for master in masters)
            state.cuts = sum(worker.cuts for sub in self._subproblems.built for worker in sub.workers)
            valid = min(bound, evaluator.cutoff, evaluator.bound_cap)  # What was pruned costs at least the cutoff.
            if math.isfinite(valid) and (valid > 0 or bound >= evaluator.cutoff):
                state.raise_bound(
                    valid, self._audit, COMPACT_RELAXATION if self._compact else self._spec.formulation.name
                )
            if is_first and state.rounds:
                state.root_bound = sum(master.root_bound for master in masters)
            if bound >= evaluator.cutoff or (self._compact and (state.lower_bound or 0.0) >= evaluator.cutoff):
                return True
            state.rounds += 1
            cutoffs = {sub: cutoff for m in masters for sub, cutoff in m.cutoffs(self._cutoff(m, masters)).items()}
            by_priority = sorted(masters, key=self._gap_per_effort, reverse=True)
            unsolved = {sub: master.best.fixings for master in by_priority for sub in master.best.unsolved()}
            if not unsolved:
                solutions = {sub: node for master in masters for sub, node in master.best.solutions().items()}
                if evaluator.over_budget(solutions) or not evaluator.evaluate_and_refine(solutions, bound):
                    return False
                continue
            for master in masters:
                if not master.best.unsolved():
                    evaluator.offer_one_network(master.best.solutions())
            # Best-first search finds plans only at the very end, so without a start some effort goes to diving.
            if self._diving_effort + ROUND_EFFORT < DIVING_SHARE * self._effort:
                self._dive(masters, cutoffs)
            else:
                self._subproblems.run_round(unsolved, cutoffs, evaluator.cutoff - bound)

    def _cutoff(self, master: Master, masters: list[Master]) -> float:
        others = sum(other.bound for other in masters if other is not master)
        return self._evaluator.cutoff - others if math.isfinite(others) else -math.inf

    def _gap_per_effort(self, master: Master) -> float:
        """The gap between a master's bound and its network's cost in the incumbent, over the effort it has had."""
        subproblems, cost = dict.fromkeys(sub for root in master.roots for sub in root), 0.0
        if self._state.incumbent and self._state.incumbent.evaluation.feasible:
            gas = sum(self._state.incumbent.evaluation.costs.investment[kind] for kind in GAS_KINDS)
            cost = self._state.cost - gas if master.roots[0][0].has_electricity else gas
        return (max(cost - master.bound, 0.005 * master.bound) + 1) / (sum(sub.effort for sub in subproblems) + 1e-9)

    @property
    def _effort(self) -> float:
        return sum(sub.effort for sub in self._subproblems.built)

    def _dive(self, masters: list[Master], cutoffs: dict[StageSubproblem, float]) -> None:
        """A plan from the separate networks may lack the pipes for its fuel. Then the dive is repeated jointly."""
        before, effort = self._effort, max(10 * self._effort, 1000 * ROUND_EFFORT)
        solutions = dive([master.best for master in masters], cutoffs, effort)
        if solutions and not self._evaluator.offer(solutions).feasible and self._generators and len(masters) > 1:
            joint = self._joint_master()
            if math.isinf(self._evaluator.cutoff) and (solutions := dive([joint.best], {}, effort)):
                self._evaluator.offer(solutions)
        self._diving_effort += max(self._effort - before, ROUND_EFFORT)
