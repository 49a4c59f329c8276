"""What `--method auto` runs, by the structure of the problem."""

from typing import Any

from hubplan.cases.assets import Assets, Network
from hubplan.cases.problem import Problem
from hubplan.formulations.core.choices import Method
from hubplan.formulations.inputs.circuit_scope import obstacle

LOOPS = range(4, 17)
"""With fewer loops of feeders, `benders` is as quick and needs no more compiling. With more, lists are too long."""
MOST_LINKS = 400
"""In a network, over all stages. Beyond that, the bounds for large networks come sooner."""


def automatic_methods(problem: Problem) -> tuple[Method, ...]:
    """`benders` follows where the circuits turn out to be too many, or their bound can rise no further."""
    suited = suits_circuits(problem.assets, len(problem.stages)) and not obstacle(problem)
    return ("branch-and-price", "benders") if suited else ("benders",)


def suits_circuits(assets: Assets, stages: int) -> bool:
    small = all(len(own.links) * stages <= MOST_LINKS and loops(own) < LOOPS.stop for own in assets.networks)
    return small and loops(assets.electricity) in LOOPS


def loops(network: Network[Any]) -> int:
    """How many links a radial network leaves out, with every source in service."""
    return len(network.links) - len(network.nodes) + len({source.node for source in network.sources})
