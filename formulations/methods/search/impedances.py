"""What a link's type does to the squared voltage or pressure along it."""

from typing import Any

import numpy as np

from hubplan.cases.assets import Link, Option
from hubplan.cases.schema import Case
from hubplan.formulations.powerflow.gas_flow import squared_pressure_drop


def link_impedance(case: Case, link: Link[Any], option: Option[Any]) -> complex:
    """A feeder's, per unit on 1 MVA. For a pipe, the fall in bar² at 1 m³/h."""
    spec = option.spec
    if link.kind == "feeder":
        return complex(spec.r_ohm_per_km, spec.x_ohm_per_km) * link.length_km / case.electricity.base_kv**2
    assert case.gas is not None, "a case with pipes has a [gas] section"
    return complex(squared_pressure_drop(np.ones(1), spec.diameter_mm, link.length_km, case.gas)[0])
