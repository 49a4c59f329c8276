"""The units of the upper-level models. Solvers' tolerances are absolute, so flows are kept near 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.problem import Problem
from hubplan.cases.schema import ATMOSPHERE_BAR, FeederType, Gas, GeneratorType, PipeType
from hubplan.formulations.planning.layout import Arc

WEYMOUTH = 3.7435e-3 * (288.15 / ATMOSPHERE_BAR) / 24
"""For flow in standard m³/h, pressure in bar, diameter in mm and length in km."""


@dataclass(frozen=True)
class Units:
    mva: float
    ohm: float
    m3h: float
    bar: float
    gas: Gas | None
    overload: float = 0.0
    """The share by which ratings may be passed."""

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        """A tenth of each network's peak load, and the highest pressure."""
        mva = max(float(np.hypot(d.p_mw, d.q_mvar).sum(axis=0).max()) for d in problem.demands) / 10 or 1.0
        m3h = max(float(d.gas_m3h.sum(axis=0).max()) for d in problem.demands) / 10 or 100.0
        return cls(mva, problem.case.electricity.base_kv**2 / mva, m3h, problem.assets.gas.high, problem.case.gas)

    def power_rating(self, option: Option[Any]) -> float:
        return option.rating * (1 + self.overload) / self.mva

    def gas_rating(self, option: Option[Any]) -> float:
        return option.rating * (1 + self.overload) / self.m3h

    def most_fuel(self, option: Option[GeneratorType]) -> float:
        mw = self.power_rating(option) * self.mva
        return (option.spec.fuel_m3h_per_mw * mw + option.spec.fuel_m3h_per_mw2 * mw**2) / self.m3h

    def impedance(self, arc: Arc[FeederType]) -> tuple[float, float]:
        spec, per_km = arc.option.spec, arc.route.link.length_km / self.ohm
        return spec.r_ohm_per_km * per_km, spec.x_ohm_per_km * per_km

    def pipe_resistance(self, arc: Arc[PipeType]) -> float:
        return pipe_resistance(self.gas, arc.route.link, arc.option.spec) * (self.m3h / self.bar) ** 2


def pipe_resistance(gas: Gas | None, pipe: Link[Any], spec: PipeType) -> float:
    """1 / C², where Weymouth's equation is flow · |flow| = C² · (p_from² − p_to²)."""
    assert gas is not None, "a case with pipes has a [gas] section"
    constant = (
        WEYMOUTH * spec.diameter_mm ** (8 / 3) / (gas.specific_gravity * gas.temperature_k * pipe.length_km) ** 0.5
    )
    return float(constant**-2)
