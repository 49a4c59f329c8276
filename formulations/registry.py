"""The formulations. Each is a solver, a way to draw curves, and a physics for each network."""

from hubplan.formulations.curves.chords import ChordCurves
from hubplan.formulations.curves.exact import ExactCurves
from hubplan.formulations.curves.tangents import TangentCurves
from hubplan.formulations.electricity.branch_flow import branch_flow
from hubplan.formulations.electricity.polar import polar
from hubplan.formulations.electricity.taylor import taylor
from hubplan.formulations.gas.piecewise import piecewise
from hubplan.formulations.gas.weymouth import weymouth
from hubplan.formulations.planning.physics import Formulation
from hubplan.formulations.solvers import highs, scip

FORMULATIONS = {
    formulation.name: formulation
    for formulation in (
        Formulation("minlp", "exact", scip.solve, ExactCurves, branch_flow, weymouth),
        Formulation("minlp-polar", "exact", scip.solve, ExactCurves, polar, weymouth),
        Formulation("milp", "relaxation", highs.solve, TangentCurves, branch_flow, weymouth),
        Formulation("milp-paper", "approximation", highs.solve, ChordCurves, taylor, piecewise),
    )
}
