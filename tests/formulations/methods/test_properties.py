"""What must hold on any case, tried on small random ones."""

import math
import random
from contextlib import suppress

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import hubplan
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.methods.outer_approximation import OuterApproximation
from hubplan.formulations.model.formulation import Fineness
from hubplan.formulations.model.parameters.snapshots import clustered_snapshots, initial_clusters
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.model.specification import ModelSpec
from support.drafts import random_draft
from support.enumeration import enumerate_optimum
from support.plans import feasible_plans

seeds = st.integers(0, 10**6)


def milp(problem, segments, sides, clusters=None):
    spec = ModelSpec.of(problem, formulation_named("milp"), Fineness(segments, sides, "nominal"))
    built = define_problem(spec, Budget.of(60), clusters and clustered_snapshots(problem, clusters))
    relaxation = OuterApproximation(built)
    relaxation.tighten(Budget.of(60), 1e-4, rounds=4)  # So that tangents from refinement are on trial too.
    return built, relaxation


@settings(max_examples=40)
@given(seeds, st.integers(1, 8), st.integers(3, 16))
def test_any_exactly_feasible_operating_point_satisfies_milp(seed, segments, sides):
    problem, evaluation = next(feasible_plans(random_draft(seed).load(), 30), (None, None))
    assume(evaluation)
    built, relaxation = milp(problem, segments, sides)
    units, pinned = built.spec.units, []
    for check in evaluation.stages:
        state = check.state
        for h, operation in enumerate(built.operations_in(check.stage)):
            for output in operation.generation:
                if evaluation.plan.installed(output.unit.generator, check.stage) is output.unit.option:
                    points = evaluation.plan.set_points[check.stage][output.unit.generator]
                    pinned += [output.p - points.p_mw[h] / units.mva, output.q - points.q_mvar[h] / units.mva]
            for link in state.p_mw:
                ends = zip(operation.branch_flows, operation.electricity.deliveries, strict=True)
                leaving = [(f.p, f.q) if f.arc.forward else (-d.p, -d.q) for f, d in ends if f.arc.link is link]
                pinned.append(sum(p for p, _ in leaving) - state.p_mw[link][h] / units.mva)
                pinned.append(sum(q for _, q in leaving) - state.q_mvar[link][h] / units.mva)
            pinned.append(operation.losses - check.losses_mw[h] / units.mva)
            pinned.append(operation.gas.height - sum((p[h] / units.bar) ** 2 for p in state.pressure_bar_abs.values()))
    relaxation.highs.add_rows(built.model.affine([sign * row - 1e-6 for row in pinned for sign in (1, -1)]))
    with relaxation.highs.fixing(built.decisions.binaries_of(evaluation.plan)):
        solution = relaxation.tighten(Budget.of(60), 1e-6)
    assert solution is not None
    assert solution.objective == pytest.approx(evaluation.cost, rel=1e-4, abs=20)


@settings(max_examples=25)
@given(seeds, st.integers(1, 4))
def test_clustering_periods_never_overestimates_a_feasible_plan(seed, count):
    problem, evaluation = next(feasible_plans(random_draft(seed).load(), 30), (None, None))
    assume(evaluation)
    built, relaxation = milp(problem, 4, 8, [initial_clusters(demand, count) for demand in problem.demands])
    with relaxation.highs.fixing(built.decisions.binaries_of(evaluation.plan)):
        assert relaxation.tighten(Budget.of(60), 1e-6).objective <= evaluation.cost * (1 + 1e-7) + 1e-6


@settings(max_examples=12)
@given(seeds, st.sampled_from(["milp", "minlp"]))
def test_the_bound_is_below_every_feasible_plan_and_the_plan_is_the_best(seed, formulation):
    case = random_draft(seed).load()
    optimum, result = enumerate_optimum(case), hubplan.solve(case, scenario="dp", formulation=formulation, start="none")
    if math.isinf(optimum):
        assert result.status == "infeasible"
    else:
        assert result.status == "certified" and result.model.bound <= optimum * (1 + 1e-6) + 1e-6
        assert optimum * (1 - 1e-9) <= result.exact.total <= optimum / (1 - 0.001)


@settings(max_examples=10)
@given(seeds)
def test_with_generators_the_bound_is_below_every_feasible_plan_tried(seed):
    case = random_draft(seed).load()
    cheapest = min([enumerate_optimum(case), *(evaluation.cost for _, evaluation in feasible_plans(case, 150))])
    assume(math.isfinite(cheapest))
    result = hubplan.solve(case, scenario="cpd", start="none")
    assert result.status == "certified" and result.model.bound <= cheapest * (1 + 1e-6) + 1e-6


def disguised(draft, seed):
    """The same case with other names, its rows in another order, and some links' ends swapped."""
    rng, names = random.Random(seed), {}
    ends = ("from_bus", "to_bus", "from_node", "to_node")
    naming = {
        "bus",
        "gas_node",
        "feeder",
        "pipe",
        "substation",
        "city_gate",
        "generator",
        "type",
        "existing_type",
        "candidate_types",
        *ends,
    }
    for rows in draft.tables.values():
        rng.shuffle(rows)
        for row in rows:
            for column in sorted(naming & row.keys()):
                parts = [names.setdefault(name, f"{rng.random():.9f} x") for name in row[column].split("|") if name]
                row[column] = "|".join(reversed(parts))
            for start, end in (ends[:2], ends[2:]) * rng.randint(0, 1):
                with suppress(KeyError):
                    row[start], row[end] = row[end], row[start]
    return draft


@settings(max_examples=8)
@given(seeds, st.sampled_from(["milp", "minlp"]))
def test_names_row_order_and_the_ends_of_links_change_no_cost(seed, formulation):
    drafts = random_draft(seed), disguised(random_draft(seed), seed)
    first, second = (hubplan.solve(draft.load(), scenario="cpd", formulation=formulation) for draft in drafts)
    assert first.status == second.status and first.status in ("certified", "infeasible")
    if first.exact:
        assert first.exact.total == pytest.approx(second.exact.total, rel=0.001, abs=0.01)
