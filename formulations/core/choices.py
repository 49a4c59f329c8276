"""The named choices that several layers share."""

from typing import Literal

Method = Literal["benders", "monolithic", "benders-classic", "branch-and-price"]
Objective = Literal["network", "system"]
TopologyName = Literal["radial", "meshed"]
HubModelName = Literal["exact", "linear"]
YearChoice = Literal["check", "skip"]
HubDispatch = Literal["stage", "hourly"]
ExpansionPoint = Literal["nominal", "v-min"]
ServiceKind = Literal["feeder", "substation", "pipe", "city_gate"]
"""The kinds of site that a stage puts in or out of service. A generator has set points instead."""


class OptionError(ValueError):
    """An option has a value that is not offered."""


class NotOffered(OptionError):
    """The formulation does not support the method, the topology or the criteria."""


COMPACT_RELAXATION, CIRCUITS, FLOW_RELAXATIONS = "compact relaxation", "circuits", "flow relaxations"
"""What gives a bound where the formulation's own equations do not."""
