"""Balanced AC load flow of a radial network: a backward/forward sweep on phasors, all periods at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.core.forest import Forest

Phasors = NDArray[np.complex128]

TOLERANCE = 1e-11
"""Of the last change in any voltage, relative to the nominal one."""
MAX_SWEEPS = 500


@dataclass(frozen=True, eq=False)
class LoadFlow:
    """Rows follow the network's buses, or the forest's branches and sources. Columns are periods."""

    voltage_kv: Phasors
    sent_mva: Phasors
    received_mva: Phasors
    supplied_mva: Phasors
    converged: NDArray[np.bool_]


def load_flow(forest: Forest[Any], impedance_ohm: Phasors, load_mva: Phasors, base_kv: float) -> LoadFlow:
    """`impedance_ohm` follows the forest's branches, and `load_mva` is net of generation.

    With line voltages in kV and three-phase power in MVA, the current S*/V* is √3 times the line current
    in kA, and times the impedance it gives the drop in line voltage.
    """
    parent = np.array([branch.parent for branch in forest.branches], dtype=int)
    child = np.array([branch.child for branch in forest.branches], dtype=int)
    roots = [source.node for source in forest.sources]
    layers = _layers(forest)
    voltage = np.full(load_mva.shape, base_kv, dtype=complex)
    for source in forest.sources:
        voltage[source.node] = source.set_point * base_kv
    with np.errstate(all="ignore"):
        for _ in range(MAX_SWEEPS):
            current = np.conj(load_mva / voltage)
            for layer in reversed(layers):
                np.add.at(current, parent[layer], current[child[layer]])
            drop, previous = impedance_ohm[:, None] * current[child], voltage.copy()
            for layer in layers:
                voltage[child[layer]] = voltage[parent[layer]] - drop[layer]
            converged = np.abs(voltage - previous).max(axis=0) < TOLERANCE * base_kv
            if converged.all():
                break
        into = np.conj(current[child])
        supplied = voltage[roots] * np.conj(current[roots])
        return LoadFlow(voltage, voltage[parent] * into, voltage[child] * into, supplied, converged)


def _layers(forest: Forest[Any]) -> list[slice]:
    """The branches at each depth. A forest lists them in that order."""
    depth = {source.node: 0 for source in forest.sources}
    starts: list[int] = []
    for index, branch in enumerate(forest.branches):
        depth[branch.child] = depth[branch.parent] + 1
        if depth[branch.child] > len(starts):
            starts.append(index)
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], None], strict=False)]
