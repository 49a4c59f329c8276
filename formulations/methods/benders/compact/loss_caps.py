"""Upper bounds on a feeder's loss, which keep fictitious losses from hiding an overvoltage or a reverse overload.

At the midpoint, loss = r (P² + Q²) / (u − |z|² |I|² / 4). With |I| at its most, that is convex in P, Q and u, so over a
box it lies below any plane that it lies below at the corners. As branching narrows the box, the plane closes in on it.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hubplan.cases.periods import Array
from hubplan.formulations.methods.benders.compact.hulls import FlowRegions
from hubplan.formulations.solvers.lazy import NOISE
from hubplan.formulations.solvers.linear_program import Indices, Rows


@dataclass(frozen=True, eq=False)
class LossCaps:
    """loss − a · P − b · Q − c · drop ≤ Σ on · max over the corners, with the slopes of the state that is most on.

    `drops` are those at both ends. The midpoint's squared voltage is at least u_high − width · their mean.
    """

    p: Indices
    q: Indices
    loss: Indices
    drops: Indices
    on: Indices
    r: Array
    u_high: Array
    width: Array
    regions: FlowRegions

    def __call__(self, values: Array, tolerance: float) -> Rows:
        on, p_range, q_range = values[self.on], self.regions.p_range, self.regions.q_range
        main, u_low = (np.arange(len(on)), on.argmax(axis=1)), self.u_high - self.width[:, None]
        a, b = ((self.r * (low + high) / self.u_high)[main] for low, high in (p_range, q_range))
        largest = np.square(p_range).max(axis=0) + np.square(q_range).max(axis=0)
        c = (self.r * largest * (1 / u_low - 1 / self.u_high))[main]
        corners = product(p_range, q_range, ((self.u_high, 0), (u_low, 1)))
        most = np.max(
            [
                self.r * (p * p + q * q) / u - a[:, None] * p - b[:, None] * q - c[:, None] * drop
                for p, q, (u, drop) in corners
            ],
            axis=0,
        )
        cap = a * values[self.p] + b * values[self.q] + c * values[self.drops].mean(axis=1) + (most * on).sum(axis=1)
        cut = values[self.loss] - cap > tolerance * np.abs(cap) + NOISE
        slopes = (self.p[cut], -a[cut]), (self.q[cut], -b[cut]), (self.drops[cut], -c[cut, None] / 2)
        return Rows.of((self.loss[cut], 1.0), *slopes, (self.on[cut], -most[cut]))
