"""Faults are injected that would end in `certified`. The audit must catch each, and withhold the bound."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hubplan
from hubplan.formulations.core.budget import OutOfTime
from hubplan.formulations.methods import audit
from hubplan.formulations.methods.benders import audit as benders_audit
from hubplan.formulations.methods.benders import decomposition, subproblems
from hubplan.formulations.methods.benders.compact.hulls import LossCuts
from hubplan.formulations.methods.bounds import early, flows, tightening
from hubplan.formulations.methods.bounds.areas import Area
from hubplan.formulations.methods.classic_benders import LinearSubproblem
from hubplan.formulations.methods.monolithic.refinement import Refinement
from hubplan.formulations.methods.outer_approximation import OuterApproximation
from hubplan.formulations.model.linearisation.exact_curves import ExactCurves
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.solvers.lazy import LazyProgram
from support.drafts import one_line, with_gas
from support.enumeration import enumerate_optimum


def two_stages():
    """The best plan builds the feeder to b in stage 2, and a pipe to n. Each has a slightly dearer rival."""
    draft = with_gas(
        buses=[("s", 0), ("a", 1000, "", 1), ("b", 800, "", 2)],
        feeders=[("L", "s", "a", 1, "A"), ("sb", "s", "b", 2, "", "A"), ("ab", "a", "b", 1.2, "", "A")],
        pipes=[("P", "g", "n", 1, "", "PE|wide")],
        pipe_types=[("PE", 73.6, 501, 1000), ("wide", 150, 5000, 1010)],
    )
    draft.settings["horizon"] |= {"stages": 2, "discount_rate": 0.1}
    return draft.load()


def solve(case=None, **options):
    return hubplan.solve(case or two_stages(), scenario="dp", threads=1, time_limit=120, **options)


def after(monkeypatch, owner, name, change):
    """Pass what a function returns through `change`."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **named: change(original(*arguments, **named)))


def bad_loss_cuts(monkeypatch):
    """They overstate the losses by 1%."""
    after(monkeypatch, LossCuts, "__call__", lambda rows: replace(rows, coefficients=_losses_scaled(rows, 1 / 1.01)))


def _losses_scaled(rows, factor):
    return np.where(rows.coefficients == -1, -factor, rows.coefficients)


def one_bad_cut(monkeypatch):
    """Only the first loss cuts are wrong, so separating again cannot show it."""
    wrong = iter([True])
    monkeypatch.setattr(subproblems, "lagrange_multipliers", lambda *_: {})
    after(
        monkeypatch,
        LossCuts,
        "__call__",
        lambda rows: replace(rows, upper=rows.upper - 1) if len(rows) and next(wrong, False) else rows,
    )


def bad_tangents(monkeypatch):
    """Those that refinement adds overstate a square by 0.1%."""
    add = OuterApproximation._add

    def overstated(self, curves, points):
        true, self._y = self._y, self._y.scaled(slice(None), np.full(len(self._y.constant), 1 / 1.001))
        add(self, curves, points)
        self._y = true

    monkeypatch.setattr(OuterApproximation, "_add", overstated)


def bad_benders_cuts(monkeypatch):
    monkeypatch.setattr(Refinement, "_raise_root_bound", lambda *_: None)  # The LP alone would certify this case.
    after(monkeypatch, LinearSubproblem, "solve", lambda found: replace(found, value=1.01 * found.value))


def bad_cone(monkeypatch):
    """A nonlinear row that overstates the current, and that no LP of the model has."""
    cone = ExactCurves.cone

    def overstated(self, feeding, current, voltage, family):
        cone(self, replace(feeding, p=1.0004 * feeding.p), current, voltage, family)

    monkeypatch.setattr(ExactCurves, "cone", overstated)


def bad_range(monkeypatch):
    """It rules out the narrow pipe, which is just large enough. The wide one costs little more."""
    pipe = Ranges.pipe
    monkeypatch.setattr(
        Ranges, "pipe", lambda self, arc: (pipe(self, arc)[0], min(pipe(self, arc)[1], 0.99 * _rating(self, arc)))
    )


def _rating(ranges, arc):
    return ranges._units.gas_rating(arc.option)


def false_infeasible(monkeypatch):
    """One LP, confirmed or not, prunes a node that holds the best plan."""
    wrong = iter([True])
    monkeypatch.setattr(subproblems, "lagrange_multipliers", lambda *_: {})
    after(
        monkeypatch,
        LazyProgram,
        "solve",
        lambda found: replace(found, bound=math.inf, values=None) if next(wrong, False) else found,
    )


def multiplier_of(share):
    def inject(monkeypatch):
        def multipliers(mips, plan, budget):
            return {(option, 0): share * option.cost for option in mips[0].installed}

        monkeypatch.setattr(subproblems, "lagrange_multipliers", multipliers)

    return inject


FAULTS = [
    ("milp", "benders", bad_loss_cuts, "a subproblem of stage"),
    ("milp", "benders", one_bad_cut, "a subproblem of stage"),
    ("milp", "benders", bad_range, "excludes a feasible plan"),
    ("milp", "benders", false_infeasible, "excludes a feasible plan"),
    ("milp", "benders", multiplier_of(-0.05), "Lagrange multiplier puts the cost of building"),
    ("milp", "benders", multiplier_of(2), "Lagrange multiplier puts the least charge"),
    ("milp", "monolithic", bad_tangents, "the model puts"),
    ("milp", "monolithic", bad_range, "the model excludes"),
    ("milp", "benders-classic", bad_benders_cuts, "the Benders master puts"),
    ("milp", "benders-classic", bad_range, "the model excludes"),
    ("minlp", "monolithic", bad_cone, "the model puts"),
    ("minlp", "monolithic", bad_range, "the model excludes"),
    ("misocp", "monolithic", bad_range, "the model excludes"),
]


@pytest.mark.parametrize(("formulation", "method"), sorted({fault[:2] for fault in FAULTS}))
def test_a_sound_bound_passes(formulation, method):
    result = solve(formulation=formulation, method=method)
    assert (result.status, result.notes) == ("certified", ())
    assert result.exact.total == pytest.approx(enumerate_optimum(two_stages()))


@pytest.mark.parametrize(("formulation", "method", "inject", "words"), FAULTS)
def test_a_fault_withholds_the_bound(monkeypatch, formulation, method, inject, words):
    inject(monkeypatch)
    result = solve(formulation=formulation, method=method)
    assert (result.status, result.lower_bound, result.certified_gap) == ("feasible", None, None)
    assert "failed its audit" in result.notes[-1] and words in result.notes[-1]
    assert result.model.bound and not any(point.bound for point in result.history)


@pytest.mark.parametrize("inject", [bad_loss_cuts, bad_range, false_infeasible, multiplier_of(-0.05)])
def test_without_the_audit_these_faults_would_be_certified(monkeypatch, inject):
    inject(monkeypatch)
    monkeypatch.setattr(audit.BoundAudit, "needed", False)
    assert solve().status == "certified"


def bad_early_bound(monkeypatch):
    after(monkeypatch, early, "connection_cost", lambda cost: 1.01 * cost)


def bad_area_table(monkeypatch):
    after(monkeypatch, Area, "table", lambda table: table._replace(costs=1.01 * table.costs))


def bad_flow_range(monkeypatch):
    monkeypatch.setattr(tightening.Tightening, "by_areas", lambda *_: None)
    original = flows.FlowRelaxation._flows
    monkeypatch.setattr(flows.FlowRelaxation, "_flows", lambda self, low, high: original(self, low, 0.999 * high))


def bad_cost_shares(monkeypatch):
    monkeypatch.setattr(tightening.Tightening, "by_areas", lambda *_: None)

    def raised(parts):
        links = {link: [replace(c, cost=1.001 * c.cost) for c in own] for link, own in parts[-1].links.items()}
        return [*parts[:-1], replace(parts[-1], links=links)]

    after(monkeypatch, tightening, "with_better_shares", raised)


@pytest.mark.parametrize(
    ("inject", "words"),
    [
        (bad_early_bound, "bound on the pipes"),
        (bad_area_table, "the bound on the"),
        (bad_flow_range, "the bound by flows"),
        (bad_cost_shares, "a cost share"),
    ],
)
def test_a_fault_in_a_bound_for_large_networks_withholds_it(monkeypatch, inject, words):
    monkeypatch.setattr(tightening, "LARGE", 0)
    monkeypatch.setattr(decomposition.Decomposition, "run", lambda _: None)
    assert solve(gap=0).lower_bound > 0
    inject(monkeypatch)
    result = solve(gap=0)
    assert result.lower_bound is None and words in result.notes[0]


def test_a_bound_whose_audit_does_not_finish_gives_way_to_a_lower_one(monkeypatch):
    def unfinished(*_):
        raise OutOfTime

    monkeypatch.setattr(benders_audit.DecompositionAudit, "__call__", unfinished)
    result = solve()
    assert result.status == "feasible" and 0 < result.lower_bound < 0.999 * result.model.bound
    assert "did not finish" in result.notes[0] and max(p.bound or 0 for p in result.history) == result.lower_bound


@pytest.mark.parametrize("method", ["benders", "monolithic"])
def test_a_plan_that_keeps_a_limit_only_by_the_tolerance_fails_no_audit(method):
    """The load is 4 parts in a million above the substation's rating. An upgrade adds less than the gap."""
    case = one_line(
        buses=[("s", 1000.004), ("a", 0)],
        substations=[("S", "s", 1.0, "M", "L")],
        substation_types=[("M", 1), ("L", 2, "", 0)],
    ).load()
    plan = {"scenario": "dp", "investments": [], "stages": [{"in_service": {"substation": ["S"]}}]}
    result = solve(case, method=method, start=plan)
    assert (result.status, result.notes) == ("certified", ())
