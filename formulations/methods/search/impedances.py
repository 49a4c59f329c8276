"""One measure for feeders and pipes of how much a link's type lowers the squared voltage or pressure."""

from typing import Any

from hubplan.cases.assets import Link, Option
from hubplan.cases.schema import Case
from hubplan.formulations.model.parameters.equipment import impedance, pipe_resistance


def link_impedance(case: Case, link: Link[Any], option: Option[Any]) -> complex:
    """A feeder's impedance, per unit on 1 MVA, or a pipe's resistance, in bar² / (m³/h)²."""
    if link.kind == "feeder":
        return impedance(link, option.spec, base_ohm=case.electricity.base_kv**2)
    return complex(pipe_resistance(case.gas, link, option.spec))
