"""Load flow and gas flow of networks with loops and several sources."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hubplan.cases.periods import Array
from hubplan.cases.schema import Gas
from hubplan.formulations.core.forest import Branch, Forest
from hubplan.formulations.powerflow.gas_flow import GasFlow, gas_flow, squared_pressure_drop
from hubplan.formulations.powerflow.load_flow import Convergence, LoadFlow, Phasors, bus_shunts, end_flows

MOST_STEPS, MOST_HALVINGS = 200, 40
NEWTON_TOLERANCE = 1e-10
"""Of Newton's last step in any loop's flow, relative to the largest flow."""


def _incidence(branches: list[Branch[Any]], nodes: int) -> sparse.csr_array:
    """A row for each branch: 1 at its parent, and −1 at its child."""
    ends = np.array([(branch.parent, branch.child) for branch in branches]).ravel()
    entries = np.tile([1.0, -1.0], len(branches)), (np.arange(len(branches)).repeat(2), ends)
    return sparse.csr_array(entries, shape=(len(branches), nodes))


def meshed_load_flow(
    forest: Forest[Any], impedance_ohm: Phasors, shunt_siemens: Phasors, load_mva: Phasors, base_kv: float
) -> LoadFlow:
    """The implicit Z-bus method: solve Y V = I for the loads' currents at the last voltages. Sources have angle 0."""
    branches, roots = forest.all_branches, [source.node for source in forest.sources]
    incidence, fed = _incidence(branches, len(load_mva)), [branch.child for branch in forest.branches]
    shunts = bus_shunts(branches, shunt_siemens, len(load_mva))
    admittance = sparse.csr_array(
        incidence.T @ sparse.diags_array(1 / impedance_ohm) @ incidence + sparse.diags_array(shunts[:, 0])
    )
    voltage = np.full(load_mva.shape, base_kv, dtype=complex)
    voltage[roots] = np.array([source.set_point * base_kv for source in forest.sources])[:, None]
    convergence = Convergence(load_mva.shape[1])
    with np.errstate(all="ignore"):
        factors = splu(sparse.csc_array(admittance[fed][:, fed])) if fed else None
        while factors:
            # Taken from the drops along the branches, the mismatch keeps its digits where an impedance is tiny.
            leaving = incidence.T @ (incidence @ voltage / impedance_ohm[:, None]) + np.conj(load_mva / voltage)
            step = factors.solve((leaving + shunts * voltage)[fed])
            voltage[fed] -= step
            if convergence.ends_with(np.abs(step).max(axis=0) / base_kv):
                break
        current = incidence @ voltage / impedance_ohm[:, None]
        parents, children = (voltage[[getattr(branch, end) for branch in branches]] for end in ("parent", "child"))
        sent, received = end_flows(parents, children, current, shunt_siemens)
        supplied = voltage[roots] * np.conj((incidence.T @ current + shunts * voltage)[roots]) + load_mva[roots]
    return LoadFlow(voltage, sent, received, supplied, convergence.converged)


def meshed_gas_flow(forest: Forest[Any], diameter_mm: list[float], load_m3h: Array, gas: Gas) -> GasFlow:
    """Newton's method on the flows of the closing pipes. Each is a load at its from end, and a supply at its to end."""
    branches, count = forest.all_branches, len(forest.branches)
    incidence = _incidence(branches, len(load_m3h))
    draws = incidence[count:].T.toarray()
    lengths = [branch.link.length_km for branch in branches]
    resistance = np.concatenate(
        [squared_pressure_drop(np.ones(1), *pipe, gas) for pipe in zip(diameter_mm, lengths, strict=True)]
    )
    trees = replace(forest, closing=())
    loops = np.vstack([gas_flow(trees, diameter_mm[:count], draws, gas).flow_m3h, np.eye(len(branches) - count)])
    idle = gas_flow(trees, diameter_mm[:count], 0 * load_m3h[:, :1], gas).squared_pressure[:, 0]
    tree_flows = np.vstack([gas_flow(trees, diameter_mm[:count], load_m3h, gas).flow_m3h, 0 * draws.T @ load_m3h])
    closing = _loop_flows(tree_flows.T, loops, resistance, draws.T @ idle).T
    found = gas_flow(trees, diameter_mm[:count], load_m3h + draws @ closing, gas)
    return replace(found, flow_m3h=np.vstack([found.flow_m3h, closing]))


def _loop_flows(tree_flows: Array, loops: Array, resistance: Array, gate_differences: Array) -> Array:
    """They minimise Σ resistance · |flow|³ / 3 − gate_differences · loop flows. That is convex, so they are unique.

    `gate_differences` are in squared pressure, between the gates on either side of each closing pipe. The flows have
    a row for each period, and each period converges by itself.
    """
    least = max(np.sqrt(np.abs(gate_differences).max() / resistance.sum()), 1e-9)
    tolerance = NEWTON_TOLERANCE * np.maximum(np.abs(tree_flows).max(axis=1, keepdims=True), least)

    def mismatch(flows: Array) -> Array:
        return np.asarray((resistance * flows * np.abs(flows)) @ loops - gate_differences)

    closing, active = np.zeros((len(tree_flows), len(gate_differences))), np.arange(len(tree_flows))
    for _ in range(MOST_STEPS):
        flows = tree_flows[active] + closing[active] @ loops.T
        slopes, gradient = 2 * resistance * np.maximum(np.abs(flows), tolerance[active]), mismatch(flows)
        inverses = np.linalg.pinv((loops.T * slopes[:, None]) @ loops, rcond=1e-15)
        step = -(inverses @ gradient[..., None])[..., 0]
        descent, too_long = (gradient * step).sum(axis=1), np.ones(len(active), dtype=bool)
        for _ in range(MOST_HALVINGS):
            too_long &= (mismatch(flows + step @ loops.T) * step).sum(axis=1) > -descent / 2
            if not too_long.any():
                break
            step[too_long] /= 2
        closing[active] += step
        if not len(active := active[(np.abs(step) >= tolerance[active]).any(axis=1)]):
            break
    return closing
