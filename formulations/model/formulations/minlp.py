"""`minlp`: the branch-flow and Weymouth equations themselves."""

from hubplan.formulations.model.electricity.branch_flow import branch_flow
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.model.gas.weymouth import weymouth
from hubplan.formulations.model.linearisation.exact_curves import ExactCurves

MINLP = Formulation(
    name="minlp",
    nature="exact",
    solver="scip",
    curves=ExactCurves,
    electricity=branch_flow,
    gas=weymouth,
    tightened=True,
    methods=("benders", "monolithic"),
    gas_topologies=("radial", "meshed"),
    charging=True,
)
