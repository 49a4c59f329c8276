"""What the compact relaxations of the two networks share: their elements in each snapshot, as arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.benders.compact.downstream import DownstreamSets
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.model.constraints.topology import Switching
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.solvers.lazy import Separator
from hubplan.formulations.solvers.linear_program import Indices, LinearProgram
from hubplan.formulations.solvers.model import Model

Inflows = list[tuple[Indices, Indices, Any]]
"""The terms of nodal equations, as `LinearProgram.balance` takes them."""


class Disjunctions:
    """Elements that are off, or on in one of their states. A state is an arc, a supply or a generating unit.

    States are grouped by their attribute `element`. Arrays have a row for each snapshot and element.
    """

    def __init__(self, model: Model, snapshots: Iterable[Snapshot], states: Sequence[Any], element: str) -> None:
        self.rows: dict[tuple[Snapshot, Any], list[Any]] = {}
        for snapshot, state in product(snapshots, states):
            self.rows.setdefault((snapshot, getattr(state, element)), []).append(state)
        self.on: Indices = self.by_state(lambda _, state: model.column(state.on)).astype(np.intp)

    def by_state(self, value: Callable[[Snapshot, Any], float]) -> Array:
        """A row × state array, padded with zeros."""
        table = np.zeros((len(self.rows), max(map(len, self.rows.values()), default=1)))
        for row, ((snapshot, _), states) in zip(table, self.rows.items(), strict=True):
            row[: len(states)] = [value(snapshot, state) for state in states]
        return table

    def by_element(self, value: Callable[[Snapshot, Any], float]) -> Array:
        return np.array([value(*key) for key in self.rows], dtype=float)


class CompactNetwork(ABC):
    """Adds one network's columns and rows to a program. Each node has the normalised drop of its potential."""

    def __init__(
        self, program: LinearProgram, mip: StageMip, switching: Switching[Any], snapshots: Sequence[Snapshot]
    ) -> None:
        self._program, self._model, self._units, self._switching = program, mip.model, mip.spec.units, switching
        self._ranges = {snapshot: Ranges(mip.spec.problem, snapshot, self._units) for snapshot in snapshots}
        self._stacked: dict[str, Array] = {}
        self._nodes = {key: row for row, key in enumerate(product(snapshots, switching.layout.live))}
        self._drop = program.columns(len(self._nodes), 0, 1)
        self._supplies = Disjunctions(mip.model, snapshots, switching.layout.supplies, "source")
        self.separators: list[Separator] = []

    @abstractmethod
    def local_cuts(self, sets: DownstreamSets, generators: Array) -> tuple[list[Separator], Indices]:
        """The cuts that are valid for these downstream sets, and the `on` columns that must then be 0.

        `generators` is the most power that is generated, or fuel that is burnt, downstream of each directed link.
        """

    def _node_rows(self, elements: Disjunctions, node: Callable[[Any], int]) -> Indices:
        return np.array([self._nodes[snapshot, node(element)] for snapshot, element in elements.rows], dtype=np.intp)

    def _positions(self, arcs: Disjunctions) -> tuple[Indices, Indices]:
        """For each arc, the index of its directed link and that of its snapshot."""
        index = {key: i for keys in (self._switching.fed, self._ranges) for i, key in enumerate(keys)}
        links, snapshots = arcs.by_state(lambda _, arc: index[arc.directed]), arcs.by_state(lambda s, _: index[s])
        return links.astype(np.intp), snapshots.astype(np.intp)

    def _loads(self, name: str) -> Array:
        """One of the loads of `Ranges`, as node × snapshot."""
        if name not in self._stacked:
            self._stacked[name] = np.array([getattr(ranges, name) for ranges in self._ranges.values()]).T
        return self._stacked[name]
