"""The method from end to end: what it proves, when it is chosen, and what it refuses."""

import itertools

import numpy as np
import pytest
from crosscheck import run as crosscheck

import hubplan
from hubplan.formulations.core.budget import OutOfTime
from hubplan.formulations.methods.branch_and_price import circuit_lists, method, nodes, tree, variables
from hubplan.formulations.methods.branch_and_price.pricing import encoding, lists
from hubplan.formulations.methods.branch_and_price.rows import Row, ones
from hubplan.harness.running import child
from hubplan.harness.running.jobs import JobRequest
from hubplan.harness.running.manifests import manifest_of
from hubplan.harness.suites.suite import load_suite
from support.drafts import Draft, one_line, random_draft, with_gas
from support.enumeration import enumerate_optimum
from support.runs import write_suite

METHOD = {"method": "branch-and-price", "time_limit": 120}


def passive(seed, **sizes):
    draft = random_draft(seed, **sizes)
    return draft.columns("buses", peak_kvar=[""] * len(draft.tables["buses"])).load()


@pytest.mark.parametrize("seed", range(10))
def test_it_reaches_the_enumerated_optimum(seed):
    case = passive(seed, loads=3, stages=2)
    optimum, result = enumerate_optimum(case), hubplan.solve(case, scenario="dp", start="none", gap=1e-5, **METHOD)
    if np.isinf(optimum):
        assert result.status == "infeasible"
    else:
        assert result.status == "certified" and result.lower_bound <= optimum * (1 + 1e-6)
        assert result.exact.total == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("seed", [56, 72, 96, 146, 1086])
def test_with_generators_and_fuel_that_binds_no_claim_is_false(seed, tmp_path):
    findings = crosscheck.check_seed(seed, "passive", tmp_path, time_limit=120, only="branch-and-price")
    assert findings.faults == [] and findings.by_method["branch-and-price", "certified"] == 2


@pytest.mark.parametrize("seed", [3014, 3198, 3221])
def test_columns_that_were_priced_roughly_do_not_hold_the_bound_down(seed, tmp_path):
    findings = crosscheck.check_seed(seed, "passive", tmp_path, time_limit=120, only="branch-and-price")
    assert findings.faults == [] and findings.by_method["branch-and-price", "certified"] == 2


def test_threads_change_nothing():
    one, two = (hubplan.solve("town8", scenario="dp", start="none", threads=n, **METHOD) for n in (1, 2))
    assert (one.status, one.lower_bound, one.investments) == ("certified", two.lower_bound, two.investments)


@pytest.mark.parametrize("nodes_solved", [0, 1, 2, 4])
def test_its_bound_is_valid_wherever_it_is_stopped(monkeypatch, nodes_solved):
    process, count = nodes.NodeSolver.process, itertools.count()

    def stopping(*arguments):
        if next(count) == nodes_solved:
            raise OutOfTime
        return process(*arguments)

    monkeypatch.setattr(nodes.NodeSolver, "process", stopping)
    result = hubplan.solve("town5", scenario="cpd", **METHOD)
    assert result.status == "feasible" and 0 < result.lower_bound < 2_269_850  # A plan of that cost is known.
    assert (result.lower_bound > 2.1e6) == (nodes_solved > 1) and result.history[-1].bound == result.lower_bound


def test_with_too_many_open_nodes_it_goes_depth_first_to_the_same_optimum(monkeypatch):
    monkeypatch.setattr(tree, "MOST_OPEN_NODES", -1)
    result = hubplan.solve("town5", scenario="cpd", start="none", **METHOD)
    assert result.status == "certified" and result.lower_bound <= 2_269_851 and result.exact.total < 2_269_850 / 0.999


def bad_losses(monkeypatch):
    impedance = encoding.link_impedance
    monkeypatch.setattr(encoding, "link_impedance", lambda *given: 1.01 * impedance(*given))


def bad_list(monkeypatch):
    go_on = lists._go_on

    def without_the_first_arc(graph, search):
        found, done = go_on(graph, search)
        empty = found._replace(starts=found.starts[:1], arcs=found.arcs[:0], sources=found.sources[:0])
        return (empty if search.first_arc == 0 else found), done

    monkeypatch.setattr(lists, "_go_on", without_the_first_arc)
    monkeypatch.setattr(nodes, "product", lambda *_: ())  # The plan's own circuit would stand in for it.


def bad_row(monkeypatch):
    """It asks for the second feeder."""

    def rows(own):
        yield Row(ones(own.invested(own.problem.assets.electricity.links[1], 0)), lower=1)

    monkeypatch.setattr(nodes, "peak_covers", rows)


def bad_cost(monkeypatch):
    make = variables.Variables.__init__

    def dearer(self, problem):
        make(self, problem)
        self.costs[self.blocks[0].options] *= 1.2

    monkeypatch.setattr(variables.Variables, "__init__", dearer)


@pytest.mark.parametrize("fault", [bad_losses, bad_list, bad_row, bad_cost])
def test_the_audit_withholds_the_bound_of_a_fault(monkeypatch, fault):
    case = one_line(feeders=[("L", "s", "a", 1, "", "A"), ("other", "s", "a", 1.1, "", "A")]).load()
    assert hubplan.solve(case, **METHOD).status == "certified"
    fault(monkeypatch)
    result = hubplan.solve(case, **METHOD)
    assert (result.status, result.lower_bound) == ("feasible", None) and "failed its audit" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("draft", "flags", "words"),
    [
        (one_line(buses=[("s", 0), ("a", 1000, -100)]), [], "a bus gives active or reactive power"),
        (one_line().format_2().columns("feeder_types", c_nf_per_km=[200]), [], "cables have charging"),
        (with_gas(generators=[("DG", "a", "n", "G")]), ["--objective", "system"], "an export or an overvoltage"),
        (one_line(), ["--topology", "meshed"], "written for radial networks"),
        (one_line(), ["--formulation", "minlp"], "offered under milp alone"),
        (Draft.bundled("town16"), [], "the feeders of stage 1 can form too many circuits"),
    ],
)
def test_a_case_that_it_cannot_take_is_refused_with_the_reason(monkeypatch, tmp_path, run, draft, flags, words):
    monkeypatch.setattr(circuit_lists, "MOST_TREES", 20)
    status, _, errors = run(
        "solve", draft.write(tmp_path / "case"), "--method", "branch-and-price", "--scenario", "cpd", *flags
    )
    assert status == 2 and "branch-and-price is not offered" in errors and words in errors


def parallel_feeders(count, load=("a", 1000)):
    return one_line(buses=[("s", 0), load], feeders=[(f"L{n}", "s", "a", 1 + n, "", "A") for n in range(count)]).load()


@pytest.mark.parametrize(
    ("case", "expected"),
    [((4,), "benders"), ((5,), "branch-and-price"), ((5, ("a", 1000, -100)), "benders"), ((18,), "benders")],
)
def test_auto_goes_by_the_loops_and_the_loads(case, expected):
    result = hubplan.solve(parallel_feeders(*case), time_limit=120)
    assert (result.status, result.method, result.options["method"], result.notes) == ("certified", expected, "auto", ())


def test_auto_hands_over_where_the_circuits_are_too_many(monkeypatch):
    monkeypatch.setattr(circuit_lists, "MOST_TREES", 3)
    result = hubplan.solve(parallel_feeders(5), start="none", time_limit=120)
    assert (result.status, result.method) == ("certified", "benders") and "too many circuits" in result.notes[0]


def test_auto_hands_over_where_the_first_bound_takes_too_long(monkeypatch):
    monkeypatch.setattr(method, "TRIAL_SHARE", 0)
    result = hubplan.solve(parallel_feeders(5), start="none", time_limit=120)
    assert (result.status, result.method) == ("certified", "benders") and "took too long" in result.notes[0]


def test_auto_hands_over_where_only_an_overvoltage_rules_out_the_best_circuit():
    # To hold b at 0.95 pu, the generator must send 0.45 MW through 30 Ω, which raises a by over 0.1 pu.
    dear = [(f"N{n}", "s", "b", 1, "", "A") for n in range(4)]
    draft = with_gas(
        buses=[("s", 0), ("a", 0), ("b", 2000)],
        feeders=[("L", "s", "b", 3, "A"), ("M", "a", "b", 30, "A"), *dear],
        feeder_types=[("A", 9, 1, 0, 1e6)],
        generators=[("DG", "a", "n", "G")],
        generator_types=[("G", 5, 1, 0)],
    )
    alone, result = hubplan.solve(draft.load(), **METHOD), hubplan.solve(draft.load(), time_limit=120)
    assert (alone.status, alone.model.status) == ("feasible", "stalled") and alone.lower_bound < 1e6
    assert (result.status, result.method) == ("certified", "benders") and result.lower_bound > 1e6


def test_a_suite_keeps_to_benders_unless_it_names_auto(tmp_path):
    suite = write_suite(tmp_path / "suite.toml", {"case": "town8"}, {"case": "town8", "method": "auto"})
    assert [cell.options.method for cell in load_suite(str(suite)).cells] == ["benders", "auto"]


def test_a_cell_whose_circuits_are_too_many_is_no_failure(monkeypatch, tmp_path):
    monkeypatch.setattr(circuit_lists, "MOST_TREES", 3)
    manifest = manifest_of(load_suite(str(write_suite(tmp_path / "suite.toml", {"case": "town8", **METHOD}))))
    outcome = child._outcome(JobRequest(job=manifest.jobs[0], case=manifest.cases["town8"]))
    assert (outcome.failure, outcome.failed) == ("not offered", False) and "too many circuits" in outcome.reason


def test_a_suite_reports_a_case_that_it_cannot_take_as_not_applicable(tmp_path):
    suite = load_suite(str(write_suite(tmp_path / "suite.toml", {"case": ["town8", "seasons8"], **METHOD})))
    [(_, where)] = suite.not_applicable
    assert [cell.case.name for cell in suite.cells] == ["town8"] and where.startswith("branch-and-price on seasons8")
