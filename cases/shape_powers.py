"""A stage's nodal powers as a linear function of the shapes, so that a whole year of them is one matrix product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hubplan.cases.demands import demand_of
from hubplan.cases.periods import Array, shapes_of
from hubplan.cases.schema import PROFILE_SHAPES, Case, Column, Period


@dataclass(frozen=True, eq=False)
class ShapePowers:
    """What follows each shape, with the hubs off. Columns are in the order of `shapes_of`."""

    load_mva: NDArray[np.complex128]
    """By bus."""
    renewable_mva: NDArray[np.complex128]
    """By bus, as injected."""
    gas_m3h: Array
    """Of all nodes together."""

    @property
    def net_mva(self) -> NDArray[np.complex128]:
        return self.load_mva - self.renewable_mva


def shape_powers(case: Case, stage: int) -> ShapePowers:
    """They are the demands of made-up periods, in each of which one shape is 1 and the others are 0."""
    names = list(shapes_of(case))
    periods = tuple(
        Period.model_validate(
            {"name": name, "hours": 1, "electricity_price_per_mwh": 0}
            | {own: float(own == name) for own in PROFILE_SHAPES}
        )
        for name in names
    )
    shapes = tuple(Column(name=own.name, values=tuple(float(own.name == n) for n in names)) for own in case.shapes)
    unit = case.model_copy(update={"profiles": periods, "shapes": shapes, "days": ()})
    net, loads = (demand_of(own, stage, {}) for own in (unit, unit.model_copy(update={"renewables": ()})))
    load_mva = loads.p_mw + 1j * loads.q_mvar
    return ShapePowers(load_mva, load_mva - (net.p_mw + 1j * net.q_mvar), loads.gas_m3h.sum(axis=0))


def outer_stages(case: Case) -> list[int]:
    """The first stage and the last."""
    return sorted({0, case.horizon.stages - 1})


def series_factors(case: Case, names: list[str]) -> Array:
    """These columns of the series, as rows. A series may lack only the columns that nothing uses."""
    assert case.series is not None
    columns = {column.name: column.values for column in case.series.columns}
    return np.array([columns.get(name, (0.0,) * len(case.series.times)) for name in names])
