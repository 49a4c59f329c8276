"""Weymouth gas flow of a radial network, all periods at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.periods import Array
from hubplan.cases.schema import STANDARD_K, Gas
from hubplan.formulations.core.forest import Forest

STANDARD_KPA = 101.325


@dataclass(frozen=True, eq=False)
class GasFlow:
    """Rows follow the network's nodes, or the forest's branches and sources. Columns are periods."""

    squared_pressure: Array
    """In bar². It is negative downstream of a pipe that cannot carry its flow at any pressure."""
    flow_m3h: Array
    supplied_m3h: Array


def squared_pressure_drop(flow_m3h: Array, diameter_mm: float, length_km: float, gas: Gas) -> Array:
    """Weymouth's equation in its SI form (m³ a day, kPa, mm, km), solved for p₁² − p₂² in bar²."""
    per_day = 24 * flow_m3h
    friction = gas.specific_gravity * gas.temperature_k * length_km / diameter_mm ** (16 / 3)
    kpa_squared = per_day * np.abs(per_day) * friction / (3.7435e-3 * STANDARD_K / STANDARD_KPA) ** 2
    return np.asarray(kpa_squared / 100**2)


def gas_flow(forest: Forest[Any], diameter_mm: list[float], load_m3h: Array, gas: Gas) -> GasFlow:
    """`diameter_mm` follows the forest's branches. Each pipe carries its downstream load."""
    downstream = load_m3h.copy()
    for branch in reversed(forest.branches):
        downstream[branch.parent] += downstream[branch.child]
    squared = np.zeros_like(downstream)
    for source in forest.sources:
        squared[source.node] = source.set_point**2
    for branch, diameter in zip(forest.branches, diameter_mm, strict=True):
        drop = squared_pressure_drop(downstream[branch.child], diameter, branch.link.length_km, gas)
        squared[branch.child] = squared[branch.parent] - drop
    return GasFlow(
        squared,
        downstream[[branch.child for branch in forest.branches]],
        downstream[[source.node for source in forest.sources]],
    )
