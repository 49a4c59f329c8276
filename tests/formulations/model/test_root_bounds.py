"""Each formulation's root bound on town5. A formulation that got weaker would still be right, but it fails here."""

import pytest

import hubplan
from hubplan.cases.problem import build_problem
from hubplan.formulations.core.budget import Budget
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.model.problem import define_problem
from hubplan.formulations.model.registry import formulation_named
from hubplan.formulations.solve import model_spec_of
from hubplan.formulations.solvers import scip
from hubplan.formulations.solvers.highs import Highs
from hubplan.formulations.solvers.outcome import SolverRequest

LP_BOUNDS = {
    "milp": {"dp": 3_083_872.10, "cpd": 1_937_653.73},
    "minlp": {"dp": 3_083_872.10, "cpd": 1_937_653.73},
    "misocp": {"dp": 3_083_872.10, "cpd": 1_937_653.73},
    "minlp-polar": {"dp": 1_750_073.92, "cpd": 776_319.37},
    "milp-paper": {"dp": 3_224_855.07, "cpd": 2_200_654.02},
}
"""Of the linear rows with the binaries relaxed. All but milp-paper's are as in the models of the first release."""
UNTIGHTENED_MILP_PAPER = {"dp": (1_472_667.75, 3_327_841), "cpd": (1_493_388.10, 2_399_482)}
"""The same for the first release's milp-paper, and the cost of a solution of it."""
SCIP_ROOT_BOUNDS = {"minlp": 3_150_000, "misocp": 3_175_000, "minlp-polar": 1_794_000}
"""For dp, after SCIP 10's root node. They depend on its cuts, so half of the gain over the LP is asked for."""
DP_OPTIMUM = 3_226_525


def model_of(formulation, scenario):
    spec = model_spec_of(build_problem(hubplan.load_case("town5"), scenario), Options(formulation=formulation))
    return define_problem(spec, Budget.of(600)).model


@pytest.mark.parametrize("scenario", ["dp", "cpd"])
@pytest.mark.parametrize("formulation", LP_BOUNDS)
def test_the_lp_relaxation(formulation, scenario):
    model = model_of(formulation, scenario)
    if not formulation_named(formulation).linear:
        model.constraints = [row for row in model.constraints if row.body.polynomial_degree() in (0, 1)]
    bound = Highs(model).solve_relaxation(Budget.of(600)).bound
    assert bound == pytest.approx(LP_BOUNDS[formulation][scenario], rel=1e-7)


@pytest.mark.parametrize("scenario", UNTIGHTENED_MILP_PAPER)
def test_the_tightenings_close_half_the_gap_of_the_papers_milp(scenario):
    before, cost = UNTIGHTENED_MILP_PAPER[scenario]
    assert (before + cost) / 2 < Highs(model_of("milp-paper", scenario)).solve_relaxation(Budget.of(600)).bound < cost


@pytest.mark.parametrize("formulation", SCIP_ROOT_BOUNDS)
def test_the_nonlinear_rows_raise_the_root_bound(formulation):
    outcome = scip.solve(model_of(formulation, "dp"), Budget.of(600), SolverRequest(on_bound=lambda _: True))
    assert (LP_BOUNDS[formulation]["dp"] + SCIP_ROOT_BOUNDS[formulation]) / 2 < outcome.bound < DP_OPTIMUM
