"""What the lean physics is written from: each snapshot's layout, laid out as arrays."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from hubplan.cases.demands import Array
from hubplan.formulations.model.parameters.layout import Layout
from hubplan.formulations.model.parameters.ranges import Ranges
from hubplan.formulations.model.parameters.snapshots import Snapshot
from hubplan.formulations.solvers.linear_program import Indices
from hubplan.formulations.solvers.model import Model

State = TypeVar("State")


@dataclass(frozen=True, eq=False)
class View:
    snapshot: Snapshot
    layout: Layout
    ranges: Ranges


class Elements(Generic[State]):
    """Each view's arcs, supplies or units, grouped into elements by `owner`. An element is a line of each array."""

    def __init__(
        self,
        model: Model,
        views: Sequence[View],
        states: Callable[[Layout], Iterable[State]],
        owner: Callable[[State], Hashable],
    ) -> None:
        self.lines: dict[tuple[View, Any], list[State]] = {}
        for view in views:
            for state in states(view.layout):
                self.lines.setdefault((view, owner(state)), []).append(state)
        self._width = max(map(len, self.lines.values()), default=1)
        (on,) = self.tables(1, lambda _, state: (model.column(vars(state)["on"]),))
        self.on: Indices = on.astype(np.intp)

    def __len__(self) -> int:
        return len(self.lines)

    def tables(self, count: int, figures: Callable[[View, State], Sequence[float]]) -> list[Array]:
        """An element × state array for each of the `count` figures, padded with zeros."""
        table = np.zeros((len(self.lines), self._width, count))
        for line, ((view, _), states) in zip(table, self.lines.items(), strict=True):
            line[: len(states)] = [figures(view, state) for state in states]
        return [table[:, :, index].copy() for index in range(count)]

    def each(self, figure: Callable[[View, Any], float]) -> Array:
        """A figure for each element, from its view and its owner."""
        return np.array([figure(*key) for key in self.lines], dtype=float)

    def places(self, nodes: dict[tuple[View, int], int], node: Callable[[Any], int]) -> Indices:
        """Where a node of each element's owner is among `nodes`."""
        return np.array([nodes[view, node(owner)] for view, owner in self.lines], dtype=np.intp)


def numbered(keys: Iterable[tuple[View, int]]) -> dict[tuple[View, int], int]:
    return {key: index for index, key in enumerate(keys)}
