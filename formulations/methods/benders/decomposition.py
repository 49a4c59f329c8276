"""`benders`: the problem in parts, each a stage of one network or of both.

First the two networks are solved apart, as if generators needed no pipes. That bounds the whole, and is exact
unless a generator's fuel turns out to matter. Only then are the stages solved with both networks together.
A large problem is first bounded by smaller relaxations, as its subproblems take long to give any bound.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from hubplan.cases.problem import Problem, electricity_alone, gas_alone, stage_alone, without_generators
from hubplan.formulations.core.budget import Budget, OutOfTime
from hubplan.formulations.core.result import ModelSize
from hubplan.formulations.core.supervision import TICK_SECONDS
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.methods.benders.blocks import Block, WholeBlock
from hubplan.formulations.methods.benders.compact_block import LeanBlock
from hubplan.formulations.methods.benders.incumbents import Judge, dive
from hubplan.formulations.methods.benders.master import Master
from hubplan.formulations.methods.benders.multipliers import Transfers, transfers
from hubplan.formulations.methods.benders.subproblem import Fixings, Tree
from hubplan.formulations.methods.bounds.tightening import tighten_bound
from hubplan.formulations.methods.branch_and_cut.nodes import Leaf
from hubplan.formulations.methods.branch_and_cut.worker import Task
from hubplan.formulations.methods.state import SolveState
from hubplan.formulations.model.specification import ModelSpec

ROUND_EFFORT = 3.0
"""A worker's share of a round, some tenths of a second. Rounds count effort, not time, so that a run repeats."""
LEAVES_A_TASK = 12
DIVING_SHARE = 0.2
RENT_TIME_SHARE = 0.25
"""Moving rents proves nothing by itself, so under a short limit it gives way to finding a bound."""
BOUND_SHARE, BOUND_SHARE_WITHOUT_A_PLAN = 0.9, 0.3
"""The most time for the smaller relaxations. Only the decomposition can close every gap, or find a plan."""
MOST_LINKS = 1000
"""A subproblem's memory grows with the square of its network."""

Part = Callable[[Problem], Problem]


def benders(spec: ModelSpec, options: Options, state: SolveState, budget: Budget) -> None:
    if spec.formulation.tightened:
        _bound_first(spec.problem, options, state, budget)
        if state.certified(options.gap):
            state.ending = "optimal"
            return
    with ThreadPoolExecutor(options.threads, thread_name_prefix="hubplan-subproblem") as pool:
        Decomposition(spec, options, state, budget, pool).run()


def _bound_first(problem: Problem, options: Options, state: SolveState, budget: Budget) -> None:
    """Where the subproblems are too large to build, the time that is left goes to the search beside the method."""
    has_plan = math.isfinite(state.cost)
    too_large = has_plan and any(len(network.links) > MOST_LINKS for network in problem.assets.networks)
    share = 1.0 if too_large else BOUND_SHARE if has_plan else BOUND_SHARE_WITHOUT_A_PLAN
    tighten_bound(problem, state, budget.within(share * budget.left), options.gap)
    state.method_idle = too_large
    while too_large and not state.certified(options.gap):
        budget.check()
        budget.interrupted.wait(min(TICK_SECONDS, budget.left))


def build(spec: ModelSpec, budget: Budget) -> list[Block]:
    """What `benders` builds before its first solve, for the benchmark to time: each network in each stage."""
    parts = (electricity_alone, gas_alone)
    blocks = [_block(spec, stage, part, budget) for stage in spec.problem.stages for part in parts]
    for block in blocks:
        block.level(0)
    return blocks


def _block(spec: ModelSpec, stage: int, part: Part, budget: Budget) -> Block:
    own = spec.part(part(stage_alone(spec.problem, stage)))
    return (LeanBlock if spec.formulation.tightened else WholeBlock)(own, budget)


def _unchanged(problem: Problem) -> Problem:
    return problem


def _feeders_alone(problem: Problem) -> Problem:
    return without_generators(electricity_alone(problem))


class Decomposition:
    def __init__(
        self, spec: ModelSpec, options: Options, state: SolveState, budget: Budget, pool: ThreadPoolExecutor
    ) -> None:
        self._spec, self._options, self._state = spec, options, state
        self._budget, self._pool = budget, pool
        self._lean = spec.formulation.tightened
        self._judge = Judge(spec, options, state, budget)
        self._generators = [site for site in spec.problem.assets.generators if site.options]
        self._trees: dict[tuple[int, Part], Tree] = {}
        self._transfers: Transfers = {}
        # Where fuel can undercut power, generators run as hard as the pipes allow, and the search knows nothing of it.
        self._trades = bool(self._generators) and spec.problem.buys_energy
        self._dived = math.inf if state.incumbent and not self._trades else 0.0

    def run(self) -> None:
        judge = self._judge
        if self._lean and not self._trades:
            self._move_rents()
        # A model that is solved as stated has no check that would tell whether a plan from the parts has its fuel.
        if (self._generators and not self._lean) or self._trades or not self._close(self._apart()):
            self._close([self._together()])
        if math.isinf(judge.cutoff) and math.isinf(judge.ceiling):
            self._state.ending = "infeasible"
        else:
            self._state.ending = "optimal" if judge.ceiling >= judge.cutoff else "stalled"

    def _move_rents(self) -> None:
        if self._state.incumbent is None or len(stages := self._spec.problem.stages) < 2:
            return
        plan = self._state.incumbent.evaluation.plan
        generating = [any(plan.installed(site, stage) for site in self._generators) for stage in stages]
        networks = [[electricity_alone if any_there else _feeders_alone for any_there in generating]]
        networks += [[gas_alone] * len(stages)] if self._spec.problem.assets.gas.nodes else []
        blocks = [[self._tree(stage, part).block for stage, part in enumerate(parts)] for parts in networks]
        share = self._budget.within(RENT_TIME_SHARE * self._budget.left)
        for future in [self._pool.submit(transfers, own, plan, share) for own in blocks]:
            with suppress(OutOfTime):
                self._transfers |= future.result()
        for tree in self._trees.values():
            tree.charge(self._transfers)

    def _tree(self, stage: int, part: Part) -> Tree:
        if (stage, part) not in self._trees:
            with self._state.stopwatch.phase("build"):
                block = _block(self._spec, stage, part, self._budget)
            self._trees[stage, part] = tree = Tree(block, stage, self._options, self._budget)
            tree.charge(self._transfers)
            sizes = [vars(tree.block.model.size) for tree in self._trees.values()]
            self._state.size = ModelSize(**{name: sum(size[name] for size in sizes) for name in sizes[0]})
        return self._trees[stage, part]

    def _apart(self) -> list[Master]:
        masters, problem = [self._master([_feeders_alone], electricity_alone)], self._spec.problem
        if problem.assets.gas.nodes:
            masters.append(Master([tuple(self._tree(stage, gas_alone) for stage in problem.stages)], self._transfers))
        return masters

    def _together(self) -> Master:
        return self._master([_feeders_alone, gas_alone], _unchanged)

    def _master(self, before: list[Part], after: Part) -> Master:
        """A root for each stage in which the first generator may stand, or for none. Without one, ranges are tight."""
        stages = self._spec.problem.stages
        firsts = range(0 if self._generators else len(stages), len(stages) + 1)
        if any(site.existing for site in self._generators) or (self._generators and not self._lean):
            firsts = range(1)  # Tighter ranges would move a stated model's chords, and so its optimum.
        elif held := self._spec.problem.held:
            units = {option for site in self._generators for option in site.candidates}
            earliest = sum(units.isdisjoint(installed) for installed in held)
            firsts = range(earliest, earliest + 1)
        roots = (
            tuple(self._tree(stage, part) for stage in stages for part in (before if stage < first else [after]))
            for first in firsts
        )
        return Master(roots, self._transfers)

    def _close(self, masters: list[Master]) -> bool:
        """Work until the masters' bounds sum to the cutoff. False if they cannot, for want of the fuel's coupling."""
        judge, state = self._judge, self._state
        while True:
            self._budget.check()
            for master in masters:
                master.update(self._cutoff(master, masters))
            bound = sum(master.bound for master in masters)
            state.cuts = sum(worker.cuts for tree in self._trees.values() for worker in tree.workers)
            least = min(bound, judge.cutoff, judge.ceiling)  # All that was pruned costs at least the cutoff.
            if math.isfinite(least) and (least > 0 or bound >= judge.cutoff):
                state.raise_bound(least)
            if bound >= judge.cutoff or (self._lean and (state.lower_bound or 0.0) >= judge.cutoff):
                return True
            state.rounds += 1
            cutoffs = {t: c for master in masters for t, c in master.cutoffs(self._cutoff(master, masters)).items()}
            asked = {
                tree: m.branch.fixings for m in sorted(masters, key=self._urgency, reverse=True) for tree in m.wanting()
            }
            if not asked:
                if not judge.settle({t: leaf for m in masters for t, leaf in m.branch.answers().items()}, bound):
                    return False
                continue
            for master in masters:
                if not master.branch.unanswered():
                    judge.graft(master.branch.answers())
            if self._wants_a_plan():
                self._dive(masters, cutoffs)
            else:
                self._refine(asked, cutoffs, judge.cutoff - bound)

    def _cutoff(self, master: Master, masters: list[Master]) -> float:
        others = sum(other.bound for other in masters if other is not master)
        return self._judge.cutoff - others if math.isfinite(others) else -math.inf

    def _urgency(self, master: Master) -> float:
        """How far its bound is below its part of the best plan, for the effort that it has had."""
        trees, own = dict.fromkeys(tree for root in master.roots for tree in root), 0.0
        if self._state.incumbent and self._state.incumbent.evaluation.feasible:
            gas = sum(self._state.incumbent.evaluation.costs.investment[kind] for kind in ("pipe", "city_gate"))
            own = self._state.cost - gas if master.roots[0][0].has_electricity else gas
        return (max(own - master.bound, 0.005 * master.bound) + 1) / (sum(tree.effort for tree in trees) + 1e-9)

    @property
    def _effort(self) -> float:
        return sum(tree.effort for tree in self._trees.values())

    def _wants_a_plan(self) -> bool:
        """Best first finds plans only at the very end. Without a start, some effort goes to diving for them."""
        return self._dived + ROUND_EFFORT < DIVING_SHARE * self._effort

    def _dive(self, masters: list[Master], cutoffs: dict[Tree, float]) -> None:
        """A plan from the networks apart may lack the pipes for its fuel. Then the dive is made again with both."""
        before, effort = self._effort, max(10 * self._effort, 1000 * ROUND_EFFORT)
        answers = dive([master.branch for master in masters], cutoffs, effort)
        if answers and not self._judge.offer(answers).feasible and self._generators and len(masters) > 1:
            together = self._together()
            if math.isinf(self._judge.cutoff) and (answers := dive([together.branch], {}, effort)):
                self._judge.offer(answers)
        self._dived += max(self._effort - before, ROUND_EFFORT)

    def _refine(self, asked: dict[Tree, Fixings], cutoffs: dict[Tree, float], room: float) -> None:
        """One round: each thread takes some of the best leaves of the first tree that has any to spare."""
        bounds = {tree: tree.bound(fixings) for tree, fixings in asked.items()}
        jobs: list[tuple[Tree, Callable[[], list[Leaf]]]] = []
        for tree in asked:
            free, query, target = self._options.threads - len(jobs), tree.query(asked[tree]), bounds[tree] + room
            leaves: list[Leaf] = []
            for leaf in tree.best(asked[tree], free * LEAVES_A_TASK):
                if leaves and (leaf.answers(query) or leaf.worth(query) >= target):
                    target = min(target, leaf.worth(query))
                    break
                leaves.append(leaf)
            tree.leaves.remove(leaves)
            target = max(target, math.nextafter(bounds[tree], math.inf))
            for first, worker in enumerate(tree.workers[: min(free, len(leaves))]):
                task = Task(leaves[first::free], query, target, cutoffs[tree], tree.tolerance, ROUND_EFFORT)
                jobs.append((tree, partial(worker.run, task)))
        futures = [self._pool.submit(call) for _, call in jobs[1:]]
        for (tree, _), found in zip(jobs, [jobs[0][1](), *(future.result() for future in futures)], strict=True):
            tree.leaves.add(found)
        for tree in dict.fromkeys(tree for tree, _ in jobs):
            tree.review(min(tree.bound(asked[tree]) - bounds[tree], room, bounds[tree]))
