"""Cable charging in the compact relaxation: a column for the reactive power that a feeder gives at one end."""

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.solvers.linear_program import NO_COLUMN, Indices, LinearProgram


def define_charging(
    program: LinearProgram, on: Indices, half: Array, drop: Indices, u_high: Array, width: Array
) -> Indices:
    """charging = half · (u_high − width · drop) in the state that is on, and 0 if none is. `half` is b / 2, by state.

    Each distinct type has the equation as two rows. In any other state, they allow the most that it can be off by.
    """
    most = half * u_high[:, None]
    charging = program.columns(len(on), 0, most.max(axis=1))
    program.require((charging, 1.0), (on, -most))
    repeated = np.tril(half[:, :, None] == half[:, None, :], -1).any(axis=2)
    rows, state = np.nonzero((on != NO_COLUMN) & (half > 0) & ~repeated)
    slope = half[rows, state] * width[rows]
    other = slope[:, None] - half[rows] * width[rows, None]
    above, below = most[rows] + other.clip(min=0), most[rows] + other.clip(max=0)
    program.require((charging[rows], 1.0), (drop[rows], slope), (on[rows], slope[:, None] - above), upper=slope)
    program.require((charging[rows], -1.0), (drop[rows], -slope), (on[rows], below))
    return charging
