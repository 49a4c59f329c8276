"""The main loop of `benders`. A subproblem is one stage of one network, or of both.

The two networks are first solved separately, as if generators needed no pipes and each network had the whole budget.
That gives a lower bound, which is tight unless fuel or the budget matters. Only then are they solved jointly. A large
problem is first bounded by the relaxations in bounds/, as its subproblems take long to give any bound.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

from hubplan.cases.assets import GAS_KINDS
from hubplan.cases.problem import Problem, electricity_alone, gas_alone, stage_alone, without_generators
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.core.supervision import TICK_SECONDS
from hubplan.formulations.core.threads import ThreadPool
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.audit import DecompositionAudit
from hubplan.formulations.methods.benders.compact.mip import CompactStageMip
from hubplan.formulations.methods.benders.incumbents import IncumbentEvaluator, dive
from hubplan.formulations.methods.benders.master import Master
from hubplan.formulations.methods.benders.multipliers import Multipliers, lagrange_multipliers
from hubplan.formulations.methods.benders.stage_mip import FullStageMip, StageMip
from hubplan.formulations.methods.benders.subproblem import Fixings, StageSubproblem
from hubplan.formulations.methods.bounds.tightening import tighten_bound
from hubplan.formulations.methods.branch_and_cut.nodes import OpenNode
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

ROUND_EFFORT = 3.0
"""A worker's effort in a round, some tenths of a second. Rounds count effort, not time, so runs are reproducible."""
NODES_PER_TASK = 12
DIVING_SHARE = 0.2
MULTIPLIER_TIME_SHARE = 0.25
"""The multipliers give no bound by themselves, so under a short time limit they are skipped."""
BOUND_SHARE, BOUND_SHARE_WITHOUT_A_PLAN = 0.9, 0.3
"""The most time for the relaxations in bounds/. Only the decomposition can close every gap, or find a plan."""
BOUND_SHARE_WITH_INFEED = 0.1
"""Those relaxations see neither overvoltage nor the losses of reverse flows."""
MAX_LINKS = 1000
"""A subproblem's memory grows with the square of its network."""

Restriction = Callable[[Problem], Problem]
"""Keeps the networks and generators that a subproblem models."""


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
    mips = [_mip(spec, stage, one, budget) for stage in spec.problem.stages for one in (electricity_alone, gas_alone)]
    for mip in mips:
        mip.relaxation(0)
    return mips


def _mip(spec: ModelSpec, stage: int, restrict: Restriction, budget: Budget) -> StageMip:
    own = spec.part(restrict(stage_alone(spec.problem, stage)))
    return (CompactStageMip if spec.formulation.tightened else FullStageMip)(own, budget)


def _both_networks(problem: Problem) -> Problem:
    return problem


def _feeders_alone(problem: Problem) -> Problem:
    return without_generators(electricity_alone(problem))


class Decomposition:
    def __init__(self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget, pool: Executor) -> None:
        self._spec, self._options, self._state, self._budget, self._pool = spec, options, state, budget, pool
        self._compact = spec.formulation.tightened
        self._evaluator = IncumbentEvaluator(spec, options, state, budget)
        self._audit = DecompositionAudit(spec.problem)
        self._generators = [site for site in spec.problem.assets.generators if site.options]
        self._subproblems: dict[tuple[int, Restriction], StageSubproblem] = {}
        self._multipliers: Multipliers = {}
        # If fuel can be cheaper than power, generators run as hard as the pipes allow, which a start does not foresee.
        self._buys_fuel = bool(self._generators) and spec.problem.buys_energy
        self._diving_effort = math.inf if state.incumbent and not self._buys_fuel else 0.0

    def run(self) -> None:
        if self._compact and not self._buys_fuel:
            self._set_multipliers()
        # A full model's plans are not judged by exact physics, so nothing would notice a generator without fuel.
        coupled = self._buys_fuel or (self._generators and not self._compact)
        if coupled or not self._close_gap(self._separate_masters()):
            self._close_gap([self._joint_master()])
        cutoff, cap = self._evaluator.cutoff, self._evaluator.bound_cap
        self._state.ending = "stalled" if cap < cutoff else "infeasible" if math.isinf(cutoff) else "optimal"

    def _set_multipliers(self) -> None:
        if self._state.incumbent is None or len(stages := self._spec.problem.stages) < 2:
            return
        plan = self._state.incumbent.evaluation.plan
        generating = [any(plan.installed(site, stage) for site in self._generators) for stage in stages]
        networks = [[electricity_alone if has_generator else _feeders_alone for has_generator in generating]]
        networks += [[gas_alone] * len(stages)] if self._spec.problem.assets.gas.nodes else []
        mips = [[self._subproblem(*key).mip for key in enumerate(by_stage)] for by_stage in networks]
        budget = self._budget.within(MULTIPLIER_TIME_SHARE * self._budget.left)
        for future in [self._pool.submit(lagrange_multipliers, own, plan, budget) for own in mips]:
            with suppress(OutOfTime):
                self._multipliers |= future.result()
        for sub in self._subproblems.values():
            sub.apply_multipliers(self._multipliers)

    def _subproblem(self, stage: int, restrict: Restriction) -> StageSubproblem:
        if (stage, restrict) not in self._subproblems:
            with self._state.stopwatch.phase("build"):
                mip = _mip(self._spec, stage, restrict, self._budget)
            self._subproblems[stage, restrict] = sub = StageSubproblem(mip, stage, self._options, self._budget)
            sub.apply_multipliers(self._multipliers)
            sizes = [vars(sub.mip.model.size) for sub in self._subproblems.values()]
            self._state.size = ModelSize(**{name: sum(size[name] for size in sizes) for name in sizes[0]})
        return self._subproblems[stage, restrict]

    def _separate_masters(self) -> list[Master]:
        masters, problem = [self._master([_feeders_alone], electricity_alone)], self._spec.problem
        if problem.assets.gas.nodes:
            pipes = tuple(self._subproblem(stage, gas_alone) for stage in problem.stages)
            masters.append(Master([pipes], self._multipliers, problem.budgets))
        return masters

    def _joint_master(self) -> Master:
        return self._master([_feeders_alone, gas_alone], _both_networks)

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
            tuple(self._subproblem(t, restrict) for t in stages for restrict in (before if t < first else [after]))
            for first in firsts
        )
        return Master(roots, self._multipliers, self._spec.problem.budgets)

    def _close_gap(self, masters: list[Master]) -> bool:
        """Work until the masters' bounds sum to the cutoff. False if that needs the networks to be solved jointly."""
        evaluator, state = self._evaluator, self._state
        while True:
            self._budget.check()
            self._audit.watch([*self._subproblems.values()], state.best_plans if state.certifies else ())
            for master in masters:
                master.update(self._cutoff(master, masters))
            bound = sum(master.bound for master in masters)
            state.cuts = sum(worker.cuts for sub in self._subproblems.values() for worker in sub.workers)
            valid = min(bound, evaluator.cutoff, evaluator.bound_cap)  # What was pruned costs at least the cutoff.
            if math.isfinite(valid) and (valid > 0 or bound >= evaluator.cutoff):
                state.raise_bound(valid, self._audit)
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
                self._run_round(unsolved, cutoffs, evaluator.cutoff - bound)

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
        return sum(sub.effort for sub in self._subproblems.values())

    def _dive(self, masters: list[Master], cutoffs: dict[StageSubproblem, float]) -> None:
        """A plan from the separate networks may lack the pipes for its fuel. Then the dive is repeated jointly."""
        before, effort = self._effort, max(10 * self._effort, 1000 * ROUND_EFFORT)
        solutions = dive([master.best for master in masters], cutoffs, effort)
        if solutions and not self._evaluator.offer(solutions).feasible and self._generators and len(masters) > 1:
            joint = self._joint_master()
            if math.isinf(self._evaluator.cutoff) and (solutions := dive([joint.best], {}, effort)):
                self._evaluator.offer(solutions)
        self._diving_effort += max(self._effort - before, ROUND_EFFORT)

    def _run_round(
        self, unsolved: dict[StageSubproblem, Fixings], cutoffs: dict[StageSubproblem, float], gap: float
    ) -> None:
        """Each thread takes some of the best open nodes of the first subproblem that still has any."""
        bounds = {sub: sub.bound(fixings) for sub, fixings in unsolved.items()}
        jobs: list[tuple[StageSubproblem, Callable[[], list[OpenNode]]]] = []
        for sub, fixings in unsolved.items():
            free, assignment, target = self._options.threads - len(jobs), sub.assignment(fixings), bounds[sub] + gap
            nodes: list[OpenNode] = []
            for node in sub.best(fixings, free * NODES_PER_TASK):
                if nodes and (node.solves(assignment) or node.conditional_bound(assignment) >= target):
                    target = min(target, node.conditional_bound(assignment))
                    break
                nodes.append(node)
            sub.nodes.remove(nodes)
            sub.least_cutoff = min(sub.least_cutoff, cutoffs[sub])
            target = max(target, math.nextafter(bounds[sub], math.inf))
            for first, worker in enumerate(sub.workers[: min(free, len(nodes))]):
                task = Task(nodes[first::free], assignment, target, cutoffs[sub], sub.tolerance, ROUND_EFFORT)
                jobs.append((sub, partial(worker.run, task)))
        futures = [self._pool.submit(call) for _, call in jobs[1:]]
        for (sub, _), found in zip(jobs, [jobs[0][1](), *(future.result() for future in futures)], strict=True):
            sub.nodes.add(found)
        for sub in dict.fromkeys(sub for sub, _ in jobs):
            sub.end_round(min(sub.bound(unsolved[sub]) - bounds[sub], gap, bounds[sub]))
