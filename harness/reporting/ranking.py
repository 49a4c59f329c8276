"""Which of two approaches is faster. One is said to be only if the difference is beyond the spread of both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from hubplan.harness.common.formatting import significant
from hubplan.harness.reporting.cells import CellSummary, by_problem

Approaches = Mapping[str, Sequence[CellSummary]]
SINGLE_RUN_SPREAD = 2.0
"""A cell that ran once is taken to have a slowest time of this multiple of its fastest."""
LEAST_SECONDS = 1e-3


@dataclass(frozen=True)
class SpeedUp:
    """`side` is 1 if the true ratio is at least this, as the slower run reached its limit, and -1 if it is at most."""

    ratio: float
    side: int

    def __str__(self) -> str:
        return f"{('', 'at least ', 'at most ')[self.side]}{significant(self.ratio)}×"

    @classmethod
    def of(cls, own: CellSummary | None, other: CellSummary | None) -> "SpeedUp | None":
        if not (own and other and own.seconds and all(cell.solved or cell.stopped for cell in (own, other))):
            return None
        return cls(other.seconds / own.seconds, own.solved - other.solved) if own.solved or other.solved else None


def time_range(cell: CellSummary) -> tuple[float, float]:
    widening = SINGLE_RUN_SPREAD**0.5 if len(cell.times) == 1 else 1.0
    return max(min(cell.times), LEAST_SECONDS) / widening, max(*cell.times, LEAST_SECONDS) * widening


def lead(own: Sequence[CellSummary], other: Sequence[CellSummary]) -> SpeedUp | None:
    """How much faster the first approach is, on the problems that both ran and at least one solved.

    None unless it solved them all, and its slowest times are below the other's fastest, by geometric mean.
    """
    theirs = by_problem(other)
    pairs = [(cell, theirs[cell.problem]) for cell in own if SpeedUp.of(cell, theirs.get(cell.problem))]
    if not pairs or not all(one.solved for one, _ in pairs):
        return None
    if geometric_mean(time_range(one)[1] / time_range(two)[0] for one, two in pairs) >= 1:
        return None
    ratio = geometric_mean(two.seconds / one.seconds for one, two in pairs)
    return SpeedUp(ratio, int(not all(two.solved for _, two in pairs)))


def is_faster(one: CellSummary, other: CellSummary) -> bool | None:
    """On one problem. None if neither is faster beyond the spread."""
    return True if lead([one], [other]) else False if lead([other], [one]) else None


def leads(approaches: Approaches) -> dict[str, dict[str, SpeedUp]]:
    """For each approach, those that it is faster than. The one that leads most comes first."""
    found = {
        name: {rival: gain for rival, theirs in approaches.items() if rival != name and (gain := lead(own, theirs))}
        for name, own in approaches.items()
    }
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def solves_more(own: Sequence[CellSummary], other: Sequence[CellSummary]) -> bool:
    """Of the problems that both ran, it solved all that the other did, and one more beyond the spread."""
    theirs = by_problem(other)
    differing = [(cell, rival) for cell in own if (rival := theirs.get(cell.problem)) and rival.solved != cell.solved]
    return all(cell.solved for cell, _ in differing) and any(is_faster(cell, rival) for cell, rival in differing)


def unbeaten(approaches: Approaches) -> list[str]:
    """Those that solved something, and that no other solves more than. Of those, the ones that none is faster than."""
    able = {name: own for name, own in approaches.items() if any(cell.solved for cell in own)}
    best = {name: own for name, own in able.items() if not any(solves_more(rival, own) for rival in able.values())}
    return [name for name, own in best.items() if not any(lead(rival, own) for rival in best.values())]
