"""The audit of the decomposition's bound: its multipliers, and each subproblem's tree, cuts and ranges."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hubplan.cases.assets import Option
from hubplan.cases.problem import Problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.core.plan import Investment, Plan
from hubplan.formulations.methods.audit import charge_checks, stage_cost
from hubplan.formulations.methods.benders.subproblem import StageSubproblem
from hubplan.formulations.methods.branch_and_cut.reference import Reference
from hubplan.formulations.methods.state import CostCheck
from hubplan.formulations.powerflow.evaluation import Evaluation


class DecompositionAudit:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._watched: Sequence[Evaluation] = ()
        self._references: Mapping[StageSubproblem, dict[bytes, Reference]] = {}
        self._solved: dict[Reference, float] = {}

    def watch(self, subproblems: Sequence[StageSubproblem], plans: Sequence[Evaluation]) -> None:
        """From now on the trees record what they claim about these plans. Call it between rounds."""
        if plans is self._watched and len(subproblems) == len(self._references):
            return
        references = {}
        for sub in subproblems:
            known, references[sub] = self._references.get(sub, {}), dict[bytes, Reference]()
            for own in filter(None, (_own_part(sub, evaluation.plan) for evaluation in plans)):
                key = (new := sub.mip.reference_for(own)).low.tobytes()
                references[sub][key] = known.get(key) or _with_claims_so_far(sub, new)
            sub.mip.references = list(references[sub].values())
        self._watched, self._references = plans, references

    def __call__(self, evaluation: Evaluation, budget: Budget) -> Iterator[CostCheck]:
        yield from charge_checks(self._problem, self._charges(), "a Lagrange multiplier")
        for sub, known in self._references.items():
            if own := _own_part(sub, evaluation.plan):
                new, mip = sub.mip.reference_for(own), sub.mip
                reference = known.setdefault(new.low.tobytes(), new)
                if reference not in self._solved:
                    costs = [mip.least_cost(reference, level, budget) for level in mip.levels]
                    self._solved[reference] = max([reference.bound, *costs])
                cost = self._solved[reference] - sum(mip.adjustment(made.option) for made in own.investments.values())
                exact = stage_cost(evaluation, sub.stage, electricity=sub.has_electricity, gas=sub.has_gas)
                yield CostCheck(f"a subproblem of stage {sub.stage + 1}", cost, exact)

    def _charges(self) -> dict[Option[Any], list[float]]:
        """Of the candidates that have a multiplier."""
        charges: dict[Option[Any], list[float]] = {}
        for sub in self._references:
            for option in filter(sub.mip.adjustment, sub.mip.installed):
                shares = [self._problem.cost_share(option, stage) for stage in self._problem.stages]
                charges.setdefault(option, shares)[sub.stage] = shares[sub.stage] + sub.mip.adjustment(option)
        return charges


def _own_part(sub: StageSubproblem, plan: Plan) -> Plan | None:
    """The subproblem's stage and networks of a plan. None if its bound is not meant to hold for the plan."""
    sites, stage = sub.mip.spec.problem.assets.sites, sub.stage
    built = {site: made for site, made in plan.investments.items() if made.stage <= stage}
    own = Plan(
        {site: Investment(built[site].option, 0) for site in sites if site in built},
        (plan.in_service[stage].intersection(sites),),
        ({},),
    )
    lacks_generator = sub.has_electricity and any(s.kind == "generator" and s not in own.investments for s in built)
    if lacks_generator or not sub.mip.covers(own) or sub.is_excluded(own):
        return None
    return own


def _with_claims_so_far(sub: StageSubproblem, reference: Reference) -> Reference:
    """A plan is in an open node, or else it was pruned, with the claim that it costs no less than a cutoff."""
    assignment = {index: int(reference.low[index]) for index in sub.mip.installed.values()}
    nodes = [node for node in sub.nodes.best(assignment, None) if reference.meets(node)]
    if not nodes:
        reference.bound = sub.least_cutoff
    for node in filter(reference.lies_in, nodes):
        reference.record(node.level, node.conditional_bound(assignment), node.start.rows if node.start else None)
    return reference
