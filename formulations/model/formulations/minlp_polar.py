"""`minlp-polar`: the paper's MINLP, with the polar power-flow equations."""

from hubplan.formulations.model.electricity.polar import polar
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.model.gas.weymouth import weymouth
from hubplan.formulations.model.linearisation.exact_curves import ExactCurves

MINLP_POLAR = Formulation(
    name="minlp-polar",
    nature="exact",
    solver="scip",
    curves=ExactCurves,
    electricity=polar,
    gas=weymouth,
    tightened=True,
    methods=("benders", "monolithic"),
    topologies=("radial", "meshed"),
    gas_topologies=("radial", "meshed"),
    charging=True,
)
