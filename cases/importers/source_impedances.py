"""Moves a substation behind its transformers' impedance, so that the voltage of its bus follows the load."""

from dataclasses import replace

from hubplan.cases.importers.base import AddedNode, ImportedLink, rounded
from hubplan.cases.importers.substations import ImportedSubstation

KM, RATING_MULTIPLE = 0.01, 10
"""The length of the feeder that stands for the impedance, and its rating as a multiple of the substation's."""


def behind_impedance(substation: ImportedSubstation, name: str, kv: float) -> tuple[ImportedSubstation, ImportedLink]:
    """Thévenin's equivalent: the substation at E = V + Z S* / V, from the file's flow, and Z as the feeder `name`."""
    node, volts = AddedNode(f"{substation.name} source", substation.bus), substation.voltage_pu
    source_pu = abs(volts + substation.ohm / kv**2 * substation.supplied_mva.conjugate() / volts)
    parameters = (rounded(RATING_MULTIPLE * substation.mva), substation.ohm / KM, 0.0)
    feeder = ImportedLink(name, (node, substation.bus), KM, parameters, True, name, switchable=False)
    return replace(substation, bus=node, voltage_pu=source_pu), feeder
