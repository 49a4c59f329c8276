"""The formulations. Each is a solver, a way to draw curves, and a physics for each network."""

from dataclasses import replace
from functools import cache

from hubplan.formulations.curves.chords import ChordCurves
from hubplan.formulations.curves.exact import ExactCurves
from hubplan.formulations.curves.tangents import TangentCurves
from hubplan.formulations.electricity.branch_flow import branch_flow
from hubplan.formulations.electricity.polar import polar
from hubplan.formulations.electricity.taylor import taylor
from hubplan.formulations.entry_points import offered
from hubplan.formulations.gas.piecewise import piecewise
from hubplan.formulations.gas.weymouth import weymouth
from hubplan.formulations.options import OptionError
from hubplan.formulations.planning.physics import Formulation

FORMULATIONS = {
    formulation.name: formulation
    for formulation in (
        Formulation("minlp", "exact", "scip", ExactCurves, branch_flow, weymouth, tightened=True),
        Formulation("minlp-polar", "exact", "scip", ExactCurves, polar, weymouth, tightened=True),
        Formulation("milp", "relaxation", "highs", TangentCurves, branch_flow, weymouth, tightened=True),
        Formulation("milp-paper", "approximation", "highs", ChordCurves, taylor, piecewise),
    )
}


@cache
def formulation_named(name: str) -> Formulation:
    """One of those above, or a plug-in. That is solved as it is stated, under the name of its entry point."""
    if name in FORMULATIONS:
        return FORMULATIONS[name]
    entry, *others = offered()[name]
    if others:
        homes = " and ".join(sorted(rival.value for rival in (entry, *others)))
        raise OptionError(f"formulation: {name} is offered by both {homes}; uninstall one")
    try:
        found = entry.load()
    except Exception as error:
        raise OptionError(f"formulation: {entry.value} cannot be loaded: {type(error).__name__}: {error}") from error
    if not isinstance(found, Formulation):
        raise OptionError(f"formulation: expected {entry.value} to be a Formulation, got {type(found).__name__}")
    return replace(found, name=name, tightened=False)
