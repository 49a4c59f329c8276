"""The problems that branch and price takes."""

from hubplan.cases.problem import Problem
from hubplan.formulations.core.choices import NotOffered

MOST_NODES = 1000


class Unsuited(NotOffered):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"method: branch-and-price is not offered for this case, as {reason}; expected benders or auto"
        )
        self.reason = reason


def obstacle(problem: Problem) -> str | None:
    """Why its bounds would not hold or be of no use, or None."""
    if any(demand.has_infeed or (demand.q_mvar < 0).any() for demand in problem.demands):
        return "a bus gives active or reactive power, and its pricing needs flows that only grow with the load"
    if problem.most_charging_mvar.any():
        return "cables have charging, and its pricing needs flows that only grow with the load"
    if problem.buys_energy and problem.assets.generators:
        return "generators may run until an export or an overvoltage stops them, and its pricing has neither limit"
    if any(len(network.nodes) > MOST_NODES for network in problem.assets.networks):
        return f"a network has over {MOST_NODES:,} nodes"
    return None
