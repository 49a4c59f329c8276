"""Gas: for each direction of a pipe, a flow and its loss of squared pressure, in normalised drops.

    drop at the child = drop at the inlet + friction;   friction ≥ resistance · flow².

A lower pressure never helps, so only the inequalities that push drops up are needed.
"""

from collections.abc import Sequence

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.benders.compact.downstream import DownstreamSets
from hubplan.formulations.methods.benders.compact.feeders import CompactFeeders
from hubplan.formulations.methods.benders.compact.hulls import QuadraticCuts
from hubplan.formulations.methods.benders.compact.network import CompactNetwork, Disjunctions, Inflows
from hubplan.formulations.methods.benders.stage_mip import StageMip
from hubplan.formulations.model.constraints.potentials import pressure_band
from hubplan.formulations.model.parameters.ranges import RANGE_MARGIN
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.solvers.lazy import DenseRowPool, Separator
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram


class CompactPipes(CompactNetwork):
    def __init__(
        self, program: LinearProgram, mip: StageMip, snapshots: Sequence[Snapshot], feeders: CompactFeeders | None
    ) -> None:
        """The generators of `feeders` draw fuel, in those of their snapshots that are among `snapshots`."""
        super().__init__(program, mip, mip.decisions.topologies[0].gas, snapshots)
        self._band = pressure_band(mip.spec.problem.assets.gas, self._units)
        self._inflows: Inflows = []
        self._drop_terms: Inflows = [(np.arange(len(self._nodes)), self._drop, -1.0)]
        self._define_pipes(Disjunctions(mip.model, snapshots, self._switching.layout.arcs, "directed"))
        self._define_gates()
        if feeders and (generators := feeders.generators.rows):
            fuel, cuts = feeders.define_fuel(np.array([s in snapshots for s, _ in generators], dtype=bool))
            nodes = [self._nodes[s, site.gas_node] for s, site in generators if s in snapshots]
            self._inflows.append((np.array(nodes, dtype=np.intp), fuel, -1.0))
            self.separators.append(cuts)
        program.balance(np.zeros(len(self._nodes)), *self._drop_terms)
        program.balance(np.array([self._ranges[s].gas[node] for s, node in self._nodes]), *self._inflows)

    def local_cuts(self, sets: DownstreamSets, generators: Array) -> tuple[list[Separator], Indices]:
        on, flow, links = self._on, self._flow, self._at[0]
        low = (sets.always @ self._least_load)[self._at]
        high = np.minimum((sets.possibly @ self._most_load)[self._at] + generators[links], self._capacity)
        excluded = (on != NO_COLUMN) & (~sets.usable[links] | (low > high))
        low = np.minimum(low, high)
        return [
            DenseRowPool(
                (np.tile(flow, 2), np.repeat([1.0, -1.0], len(on))), (np.tile(on, (2, 1)), np.vstack([-high, low]))
            ),
            QuadraticCuts(flow, self._friction, on, 0 * self._resistance, self._resistance, low, high),
        ], on[excluded]

    def _define_pipes(self, pipes: Disjunctions) -> None:
        program, count = self._program, len(pipes.rows)
        self._on = on = pipes.on
        self._at = self._positions(pipes)
        self._resistance = pipes.by_state(lambda _, arc: self._units.pipe_resistance(arc) / self._band.width)
        with np.errstate(divide="ignore"):  # No flow can lose more pressure than the whole band.
            self._capacity = np.minimum(
                pipes.by_state(lambda s, arc: self._ranges[s].pipe(arc)[1]), 1 / np.sqrt(self._resistance)
            )
        self._least_load, self._most_load = self._loads("least_gas"), (1 + RANGE_MARGIN) * self._loads("gas")
        self._flow = flow = program.columns(count, 0, self._capacity.max(axis=1))
        self._friction = friction = program.columns(count, 0, 1)
        inlet = program.columns(count, 0, 1)
        parent, child = self._node_rows(pipes, lambda d: d.parent), self._node_rows(pipes, lambda d: d.child)
        self._inflows += [(parent, flow, -1.0), (child, flow, 1.0)]
        self._drop_terms += [(child, inlet, 1.0), (child, friction, 1.0)]
        program.require((inlet, 1.0), (friction, 1.0), (on, -1.0))

        # A node's drop ≤ the drop at a pipe's end there, summed over both directions, + (node is live − pipe is on).
        rows = {(s, directed.link, directed.parent): row for row, (s, directed) in enumerate(pipes.rows)}
        back = np.array([rows.get((s, directed.link, directed.child), -1) for s, directed in pipes.rows], dtype=np.intp)
        live = [self._switching.layout.live[directed.parent] for _, directed in pipes.rows]
        optional = np.array([NO_COLUMN if isinstance(x, float) else self._model.column(x) for x in live], dtype=np.intp)
        at_end = (inlet, -1.0), (inlet[back], -1.0 * (back >= 0)), (friction[back], -1.0 * (back >= 0))
        closed = (on, 1.0), (on[back], 1.0 * (back >= 0)[:, None])
        program.require((self._drop[parent], 1.0), *at_end, *closed, (optional, -1.0), upper=optional == NO_COLUMN)

    def _define_gates(self) -> None:
        gates, units, band = self._supplies, self._units, self._band
        rating = gates.by_state(lambda s, gate: min(units.gas_rating(gate.option), self._ranges[s].supply_gas))
        supplied = self._program.columns(len(rating), 0, rating.max(axis=1))
        self._program.require((supplied, 1.0), (gates.on, -rating))
        drop = gates.by_element(lambda _, gate: (band.high - (gate.set_point / units.bar) ** 2) / band.width)
        nodes = self._node_rows(gates, lambda gate: gate.node)
        self._inflows.append((nodes, supplied, 1.0))
        self._drop_terms += [(nodes, on, drop) for on in gates.on.T]
