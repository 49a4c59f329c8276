"""`milp`: a polyhedral outer approximation of the branch-flow and Weymouth equations, refined during the solve."""

from hubplan.formulations.model.electricity.branch_flow import branch_flow
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.model.gas.weymouth import weymouth
from hubplan.formulations.model.linearisation.tangent_curves import TangentCurves

MILP = Formulation(
    name="milp",
    nature="relaxation",
    solver="highs",
    curves=TangentCurves,
    electricity=branch_flow,
    gas=weymouth,
    tightened=True,
    methods=("benders", "monolithic", "benders-classic", "branch-and-price"),
    topologies=("radial", "meshed"),
    gas_topologies=("radial", "meshed"),
    charging=True,
)
