"""The search's best plans, feasible or not. If none is, they show where the case fails."""

from collections.abc import Callable
from dataclasses import dataclass

from hubplan.formulations.core.plan import Plan
from hubplan.formulations.powerflow.evaluation import Evaluation


@dataclass
class SearchTrace:
    """The search writes to it, and any thread may read it."""

    constructed: Evaluation | None = None
    decode_best: Callable[[], Plan] | None = None
    """Returns the local search's least-violating plan. It is decoded on demand, as most solves never need it."""
