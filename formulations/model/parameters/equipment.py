"""The characteristics of generators, feeders and pipes, for every model and method. The verifier has its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.schema import ATMOSPHERE_BAR, STANDARD_K, Case, FeederType, Gas, GeneratorType, PipeType

WEYMOUTH = 3.7435e-3 * (STANDARD_K / ATMOSPHERE_BAR) / 24
"""For flow in standard m³/h, pressure in bar, diameter in mm and length in km."""


@dataclass(frozen=True, eq=False)
class FuelCurve:
    """fuel = linear · P + quadratic · P². The coefficients are numbers, or arrays for several generators."""

    linear: Any
    quadratic: Any

    @classmethod
    def of(cls, generator: GeneratorType, base_mva: float = 1.0, base_m3h: float = 1.0) -> "FuelCurve":
        """From MW to m³/h, or per unit on the given bases."""
        linear, quadratic = generator.fuel_m3h_per_mw, generator.fuel_m3h_per_mw2
        return cls(linear * base_mva / base_m3h, quadratic * base_mva**2 / base_m3h)

    @classmethod
    def stacked(cls, curves: Sequence["FuelCurve"]) -> "FuelCurve":
        """For outputs that have a row for each curve."""
        return cls(*np.array([(curve.linear, curve.quadratic) for curve in curves]).reshape(-1, 2).T[..., None])

    def fuel(self, p: Any, p_squared: Any = None) -> Any:
        """A linearised model passes its own value of P²."""
        return self.linear * p + self.quadratic * (p * p if p_squared is None else p_squared)


def impedance(feeder: Link[Any], conductor: FeederType, base_ohm: float) -> complex:
    """r + jx, per unit."""
    return complex(conductor.r_ohm_per_km, conductor.x_ohm_per_km) * (feeder.length_km / base_ohm)


def pipe_resistance(gas: Gas | None, pipe: Link[Any], spec: PipeType) -> float:
    """1 / C² in bar² / (m³/h)², where Weymouth's equation is flow · |flow| = C² · (p_from² − p_to²)."""
    assert gas is not None, "a case with pipes has a [gas] section"
    constant = (
        WEYMOUTH * spec.diameter_mm ** (8 / 3) / (gas.specific_gravity * gas.temperature_k * pipe.length_km) ** 0.5
    )
    return float(constant**-2)


def link_impedance(case: Case, link: Link[Any], option: Option[Any]) -> complex:
    """A feeder's impedance, per unit on 1 MVA, or a pipe's resistance, in bar² / (m³/h)²."""
    if link.kind == "feeder":
        return impedance(link, option.spec, base_ohm=case.electricity.base_kv**2)
    return complex(pipe_resistance(case.gas, link, option.spec))
