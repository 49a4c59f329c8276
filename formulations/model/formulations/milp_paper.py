"""`milp-paper`: the paper's MILP, with Taylor terms, piecewise-linear squares and polygons."""

from hubplan.formulations.model.electricity.taylor import taylor
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.model.gas.piecewise import piecewise
from hubplan.formulations.model.linearisation.chord_curves import ChordCurves

MILP_PAPER = Formulation(
    name="milp-paper",
    nature="approximation",
    solver="highs",
    curves=ChordCurves,
    electricity=taylor,
    gas=piecewise,
    methods=("benders", "monolithic", "benders-classic"),
    topologies=("radial", "meshed"),
    gas_topologies=("radial", "meshed"),
    charging=True,
)
