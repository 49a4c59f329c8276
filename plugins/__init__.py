"""What a third party's formulation is written from. This interface is provisional: see docs/plugins.md."""

from hubplan.formulations.curves.chords import ChordCurves, segmented
from hubplan.formulations.curves.exact import ExactCurves
from hubplan.formulations.curves.tangents import TangentCurves
from hubplan.formulations.electricity.branch_flow import angles_along_trees, branch_flow
from hubplan.formulations.gas.weymouth import weymouth
from hubplan.formulations.planning.physics import (
    Context,
    Delivery,
    ElectricPhysics,
    Feeding,
    Fineness,
    Formulation,
    GasPhysics,
    Piping,
    Sides,
)
from hubplan.formulations.planning.potentials import Band, tie_levels
from hubplan.formulations.solvers.model import Expr, Model, Reader

__all__ = [
    "Band",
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
    "Piping",
    "Reader",
    "Sides",
    "TangentCurves",
    "angles_along_trees",
    "branch_flow",
    "segmented",
    "tie_levels",
    "weymouth",
]
