"""The public interface for adding a formulation. docs/plugins.md describes it."""

from hubplan.formulations.model.constraints.potentials import Band, define_potentials
from hubplan.formulations.model.electricity.branch_flow import angles_along_trees, branch_flow
from hubplan.formulations.model.formulation import (
    BranchFlow,
    Context,
    Delivery,
    ElectricPhysics,
    Fineness,
    Formulation,
    GasPhysics,
    PipeFlow,
    Sides,
)
from hubplan.formulations.model.gas.weymouth import weymouth
from hubplan.formulations.model.linearisation.chord_curves import ChordCurves, segmented
from hubplan.formulations.model.linearisation.exact_curves import ExactCurves
from hubplan.formulations.model.linearisation.tangent_curves import TangentCurves
from hubplan.formulations.solvers.model import Expr, Model, Reader

# Earlier names, which stay valid.
Feeding = BranchFlow
Piping = PipeFlow
tie_levels = define_potentials

__all__ = [
    "Band",
    "BranchFlow",
    "ChordCurves",
    "Context",
    "Delivery",
    "ElectricPhysics",
    "ExactCurves",
    "Expr",
    "Feeding",
    "Fineness",
    "Formulation",
    "GasPhysics",
    "Model",
    "PipeFlow",
    "Piping",
    "Reader",
    "Sides",
    "TangentCurves",
    "angles_along_trees",
    "branch_flow",
    "define_potentials",
    "segmented",
    "tie_levels",
    "weymouth",
]
