"""Balanced AC load flow of a radial network: a backward/forward sweep on phasors, all periods at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubplan.formulations.core.forest import Branch, Forest

Phasors = NDArray[np.complex128]

TOLERANCE = 1e-11
"""Of the last change in any voltage, relative to the nominal one."""
MAX_SWEEPS, PATIENCE = 500, 20
"""A period has diverged if its change is no smaller than it was `PATIENCE` sweeps before."""


class Convergence:
    """Follows the largest change of a voltage in each period, relative to the nominal one, from sweep to sweep."""

    def __init__(self, periods: int) -> None:
        self.converged, self._diverged = np.ones(periods, dtype=bool), np.zeros(periods, dtype=bool)
        self._earlier, self._sweeps = np.full(periods, np.inf), 0

    def ends_with(self, change: NDArray[np.float64]) -> bool:
        self.converged = change < TOLERANCE
        if self._sweeps % PATIENCE == 0:
            self._diverged |= ~(change < self._earlier)
            self._earlier = change
        self._sweeps += 1
        return self._sweeps == MAX_SWEEPS or bool((self.converged | self._diverged).all())


@dataclass(frozen=True, eq=False)
class LoadFlow:
    """Rows follow the network's buses, or the forest's branches and sources. Columns are periods."""

    voltage_kv: Phasors
    sent_mva: Phasors
    received_mva: Phasors
    supplied_mva: Phasors
    converged: NDArray[np.bool_]


def bus_shunts(branches: Sequence[Branch[Any]], shunt_siemens: Phasors, buses: int) -> Phasors:
    """A column of each bus's admittance to ground, from that at either end of each branch."""
    total = np.zeros(buses, dtype=complex)
    for end in ("parent", "child"):
        np.add.at(total, np.array([getattr(branch, end) for branch in branches], dtype=int), shunt_siemens)
    return total[:, None]


def end_flows(
    parent_kv: Phasors, child_kv: Phasors, current: Phasors, shunt_siemens: Phasors
) -> tuple[Phasors, Phasors]:
    """The power that enters each π section at its parent, and that leaves it at its child."""
    shunt = shunt_siemens[:, None]
    return parent_kv * np.conj(current + shunt * parent_kv), child_kv * np.conj(current - shunt * child_kv)


def load_flow(
    forest: Forest[Any], impedance_ohm: Phasors, shunt_siemens: Phasors, load_mva: Phasors, base_kv: float
) -> LoadFlow:
    """Each of the forest's branches has an impedance, and a shunt at either end. `load_mva` is net of generation.

    With line voltages in kV and three-phase power in MVA, the current S*/V* is √3 times the line current
    in kA, and times the impedance it gives the drop in line voltage.
    """
    parent = np.array([branch.parent for branch in forest.branches], dtype=int)
    child = np.array([branch.child for branch in forest.branches], dtype=int)
    roots = [source.node for source in forest.sources]
    layers, shunts = _layers(forest), bus_shunts(forest.branches, shunt_siemens, len(load_mva))
    voltage = np.full(load_mva.shape, base_kv, dtype=complex)
    for source in forest.sources:
        voltage[source.node] = source.set_point * base_kv
    convergence = Convergence(load_mva.shape[1])
    with np.errstate(all="ignore"):
        while True:
            current = np.conj(load_mva / voltage) + shunts * voltage
            for layer in reversed(layers):
                np.add.at(current, parent[layer], current[child[layer]])
            drop, previous = impedance_ohm[:, None] * current[child], voltage.copy()
            for layer in layers:
                voltage[child[layer]] = voltage[parent[layer]] - drop[layer]
            if convergence.ends_with(np.abs(voltage - previous).max(axis=0) / base_kv):
                break
        sent, received = end_flows(voltage[parent], voltage[child], current[child], shunt_siemens)
        supplied = voltage[roots] * np.conj(current[roots])
        return LoadFlow(voltage, sent, received, supplied, convergence.converged)


def _layers(forest: Forest[Any]) -> list[slice]:
    """The branches at each depth. A forest lists them in that order."""
    depth = {source.node: 0 for source in forest.sources}
    starts: list[int] = []
    for index, branch in enumerate(forest.branches):
        depth[branch.child] = depth[branch.parent] + 1
        if depth[branch.child] > len(starts):
            starts.append(index)
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], None], strict=False)]
