"""The per-unit system of the upper-level models. Solvers' tolerances are absolute, so flows are kept near 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Option
from hubplan.cases.problem import Problem
from hubplan.cases.schema import FeederType, Gas, GeneratorType, PipeType
from hubplan.formulations.model.parameters.equipment import FuelCurve, impedance, pipe_resistance
from hubplan.formulations.model.parameters.layout import Arc


@dataclass(frozen=True)
class PerUnit:
    """The first four fields are the bases. The methods return values per unit."""

    mva: float
    ohm: float
    m3h: float
    bar: float
    gas: Gas | None
    overload: float = 0.0
    """The share of its rating by which an asset may pass it, or take power back."""

    @classmethod
    def of(cls, problem: Problem) -> "PerUnit":
        """The bases are a tenth of each network's peak load, and the upper limit on pressure.

        Generators can dwarf the loads, with their fuel above all. Then a tenth of their most counts as the peak.
        So can cable charging, of which a tenth is added.
        """
        units = [option for site in problem.assets.generators for option in site.options]
        most_mva = max((unit.rating for unit in units), default=0.0)
        most_m3h = max((float(FuelCurve.of(unit.spec).fuel(unit.rating)) for unit in units), default=0.0)
        peak_mva = max(float(np.hypot(d.p_mw, d.q_mvar).sum(axis=0).max()) for d in problem.demands)
        peak_mva += float(problem.most_charging_mvar.sum()) / 10
        peak_m3h = max(float(d.gas_m3h.sum(axis=0).max()) for d in problem.demands)
        mva, m3h = max(peak_mva, most_mva / 10) / 10 or 1.0, max(peak_m3h, most_m3h / 10) / 10 or 100.0
        return cls(mva, problem.case.electricity.base_kv**2 / mva, m3h, problem.assets.gas.high, problem.case.gas)

    def power_rating(self, option: Option[Any]) -> float:
        return option.rating * (1 + self.overload) / self.mva

    def gas_rating(self, option: Option[Any]) -> float:
        return option.rating * (1 + self.overload) / self.m3h

    def fuel_curve(self, option: Option[GeneratorType]) -> FuelCurve:
        return FuelCurve.of(option.spec, self.mva, self.m3h)

    def most_fuel(self, option: Option[GeneratorType]) -> float:
        return float(self.fuel_curve(option).fuel(self.power_rating(option)))

    def impedance(self, arc: Arc[FeederType]) -> tuple[float, float]:
        z = impedance(arc.link, arc.option.spec, self.ohm)
        return z.real, z.imag

    def charging(self, arc: Arc[FeederType]) -> float:
        """Half of a feeder's susceptance: the reactive power that it gives at each end, at 1 pu."""
        return arc.option.charging_mvar / self.mva

    def pipe_resistance(self, arc: Arc[PipeType]) -> float:
        return pipe_resistance(self.gas, arc.link, arc.option.spec) * (self.m3h / self.bar) ** 2
