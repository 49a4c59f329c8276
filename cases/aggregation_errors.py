"""How far a case's periods are from its series, in energy and in peak, with the hubs off and no losses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hubplan.cases.periods import Array, shapes_of, weighted_hours
from hubplan.cases.schema import Case
from hubplan.cases.shape_powers import ShapePowers, outer_stages, series_factors, shape_powers


@dataclass(frozen=True)
class Discrepancy:
    """One quantity in one stage. Its power is in MW or m³/h, and its energy over the series' year in MWh or m³."""

    stage: int
    quantity: str
    energy: float
    typical_energy: float
    peak: float
    typical_peak: float
    stress_peak: float
    """Over the typical days and the stress cases."""


def aggregation_errors(case: Case) -> Iterator[Discrepancy]:
    """For the first stage and the last. A quantity that is 0 all year is left out."""
    assert case.series is not None
    shapes, hours = shapes_of(case), 365 * weighted_hours(case)
    by_step, by_period = series_factors(case, list(shapes)), np.array(list(shapes.values()))
    for stage in outer_stages(case):
        powers = shape_powers(case, stage)
        year, periods = _quantities(powers, by_step), _quantities(powers, by_period)
        for name, power in year.items():
            if power.any():
                energies = float(case.series.hours * power.sum()), float(hours @ periods[name])
                peaks = (float(own.max()) for own in (power, periods[name][hours > 0], periods[name]))
                yield Discrepancy(stage, name, *energies, *peaks)


def _quantities(powers: ShapePowers, factors: Array) -> dict[str, Array]:
    load, renewables = (own.real.sum(axis=0) @ factors for own in (powers.load_mva, powers.renewable_mva))
    net = {"net import": (load - renewables).clip(0), "net export": (renewables - load).clip(0)}
    return {
        "load": load,
        "renewables": renewables,
        **(net if renewables.any() else {}),
        "gas": powers.gas_m3h @ factors,
    }
