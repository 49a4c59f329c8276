"""Solves one case in many ways, and finds the claims that a feasible plan or an enumeration refutes."""

import math
import traceback
from collections import Counter
from dataclasses import dataclass, field
from unittest import mock

import hubplan
from hubplan.formulations.inputs.circuit_scope import Unsuited
from hubplan.formulations.methods.bounds import tightening
from hubplan.formulations.methods.branch_and_price import circuit_lists
from hubplan.formulations.model.registry import BUILT_IN, formulation_named
from support.enumeration import enumerate_meshed_optimum, enumerate_optimum, enumerate_optimum_with_generator

SETTINGS = {"gap": 1e-4, "threads": 1}
"""The gap is small, as a solve that stops at its gap can hide a bound that is wrong by less."""
NOISE, NOISE_OF_PRICES = 1e-5, 1e-6
"""A bound may pass a cost by the first share of it, and by the second share of the highest price of a MWh."""


@dataclass
class Findings:
    solves: int = 0
    certified: int = 0
    infeasible: int = 0
    enumerated: int = 0
    """How many of the solves were compared with an enumeration."""
    by_method: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)

    def __add__(self, other):
        return Findings(**{name: value + getattr(other, name) for name, value in vars(self).items()})


def certifying_ways(problem, only=None):
    """The options of each combination that can state a lower bound, with a start and without.

    With a method as `only`, they are that method's, and one of `benders` to compare with.
    """
    ways = []
    for name in (*BUILT_IN, "misocp"):
        formulation, meshed_feeders = formulation_named(name), problem["topology"] == "meshed"
        if problem["topology"] in formulation.topologies and problem["gas_topology"] in formulation.gas_topologies:
            for method in formulation.supported_methods(meshed="meshed" in problem.values()):
                if formulation.certifies and (meshed_feeders or (name, method) != ("minlp-polar", "monolithic")):
                    ways += [{"formulation": name, "method": method, "start": start} for start in ("none", "search")]
    own = [way for way in ways if way["method"] == only]
    return ways if only is None else own and [*own, {"formulation": "milp", "method": "benders", "start": "search"}]


def crosscheck(case, problem, ways, time_limit, seed=0):
    """With an odd seed the case counts as large, so that `benders` begins with the bounds by areas and by flows.

    With every third seed, `branch-and-price` caps the generation as it does on a large case.
    """
    results, findings = {}, Findings()
    for way in ways:
        label = " ".join(f"--{option} {value}" for option, value in way.items())
        try:
            with (
                mock.patch.object(tightening, "LARGE", 0 if seed % 2 else tightening.LARGE),
                mock.patch.object(circuit_lists, "FEW_TREES", 0 if seed % 3 == 1 else circuit_lists.FEW_TREES),
            ):
                results[label] = hubplan.solve(case, **problem, **way, **SETTINGS, time_limit=time_limit, seed=seed)
        except Unsuited:
            pass
        except Exception:
            findings.faults.append(f"{label}: crash: {traceback.format_exc()}")
    known, is_optimum = enumerated_cost(case, problem)
    costs = [result.exact.total for result in results.values() if refutes(case, result)]
    noise = NOISE_OF_PRICES * max(period.electricity_price_per_mwh for period in case.profiles)
    for label, result in results.items():
        findings.faults += [f"{label}: {fault}" for fault in faults_of(case, result, min([known, *costs]), noise)]
        if is_optimum and refutes(case, result) and result.exact.total < known * (1 - NOISE) - noise:
            findings.faults.append(f"{label}: its plan costs {result.exact.total}, below the optimum of {known}")
        findings.certified += result.status == "certified"
        findings.infeasible += result.status == "infeasible"
        findings.by_method[result.method, result.status] += 1
    findings.solves, findings.enumerated = len(results), is_optimum * len(results)
    return findings


def refutes(case, result):
    """Whether its plan is one that bounds speak of. They refer to the limits as stated.

    A substation may be at the highest voltage. A generator beside it then gains much from the verifier's tolerance.
    """
    if not result.exact or not result.exact.feasible:
        return False
    highest = max((e.value for e in result.exact.extremes if e.quantity == "highest_voltage"), default=0)
    return highest <= case.electricity.v_max_pu * (1 + 1e-13)


def faults_of(case, result, least_cost, noise):
    """`least_cost` is that of the cheapest plan that is known to be feasible."""
    if result.model.status == "error":
        yield f"crash: {result.notes}"
    if result.status == "infeasible" and math.isfinite(least_cost):
        yield f"false infeasible: a plan costs {least_cost}"
    if (result.lower_bound or 0) > least_cost * (1 + NOISE) + noise:
        yield f"false bound: {result.lower_bound} is above a plan's {least_cost}"
    yield from (note for note in result.notes if "withheld" in note)
    if refutes(case, result):
        yield from (note for note in result.notes if "solver has erred" in note)
        if result.formulation != "minlp-polar":  # On a feeder of some metres, SCIP often cannot solve its equations.
            yield from (note for note in result.notes if "solver found none" in note)


def enumerated_cost(case, problem):
    """The cost of a feasible plan, or infinity, and whether that is the optimum."""
    if problem["objective"] != "network":
        return math.inf, False
    radial, one_stage = "meshed" not in problem.values(), case.horizon.stages == 1
    if problem["scenario"] == "cpd":  # Any plan without generators is a plan with them idle.
        on_a_grid = one_stage and len(case.profiles) == len(case.generators) == 1 and not case.horizon.budget_per_stage
        return (enumerate_optimum_with_generator if on_a_grid else enumerate_optimum)(case), False
    if not radial and one_stage:
        return enumerate_meshed_optimum(case, problem["topology"], problem["gas_topology"]), True
    return enumerate_optimum(case), radial
