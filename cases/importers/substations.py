"""Imports the transformers and external grids that feed a voltage level as substations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hubplan.cases.errors import CaseError
from hubplan.cases.grouping import grouped
from hubplan.cases.importers.base import Importer, rounded, some_of
from hubplan.cases.importers.feeders import usable_share
from hubplan.cases.importers.names import distinct, names_of
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.voltage_level import Boundary, can_export

UNRATED_MVA = 9900.0
"""pandapower's converters write this or more for a transformer with no limit."""


@dataclass(frozen=True)
class ImportedSubstation:
    """`loading` is the share of its limit in the other tool's flow, if the file states a limit."""

    name: str
    bus: Any
    mva: float
    voltage_pu: float
    may_export: bool
    loading: float | None = None
    ohm: complex = 0j
    """The impedance of its transformers, if that is kept."""
    supplied_mva: complex = 0j
    """What they give in the other tool's flow."""


class SubstationImporter(Importer):
    def substations(
        self,
        boundary: Boundary,
        merged: Mapping[Any, Any],
        default_mva: float,
        flow: SourceFlow,
        *,
        with_impedance: bool,
    ) -> list[ImportedSubstation]:
        """The feeding transformers and the external grids. Those on one bus of `merged` become one substation."""
        found, supplies = list[ImportedSubstation](), boundary.supplies

        def add(name: str, bus: Any, mva: float, pu: float, may_export: bool, **more: Any) -> None:
            name, held = distinct(name, [other.name for other in found]), float(flow.voltages.get(bus, pu))
            found.append(ImportedSubstation(name, merged[bus], mva, held, may_export, **more))

        if with_impedance and not (supplies and flow.voltages):
            needed = "a load flow that converges" if supplies else "a transformer that feeds the planned level"
            raise CaseError.at(self._file, f"expected {needed}, for --transformer-impedance")
        trafos, names = self._tables["trafo"].loc[list(supplies)], names_of(self._tables["trafo"], "T")
        for index, trafo in trafos.to_dict("index").items():
            bus, mva, more = supplies[index], default_mva, dict[str, Any]()
            if trafo["sn_mva"] < UNRATED_MVA:
                mva, more["loading"] = (
                    rounded(trafo["sn_mva"] * usable_share(trafo)),
                    flow.loadings.get(("trafo", index)),
                )
            else:
                self._placeholder(f"A rating of {mva:g} MVA for the transformer {names[index]}, which has none.")
            if with_impedance:
                more |= {"ohm": _impedance_ohm(trafo, bus), "supplied_mva": -flow.inflows["trafo", index][bus]}
            add(names[index], bus, mva, 1.0, index in boundary.exporting, **more)
        if with_impedance:
            self._approximation(
                'Each feeding transformer is a substation at an added bus, "NAME source", and a feeder, "NAME '
                'impedance", which an upgrade does not change. Its taps and the voltage upstream stay as they are, '
                "and its iron losses and the limits upstream are left out."
            )
        elif supplies:
            self._approximation(
                "Each feeding transformer is a substation that holds its voltage as switched, whatever its load. "
                "Its impedance, losses and taps, and the network upstream with its limits, are left out."
            )
        if supplies and not flow.voltages:
            self._placeholder(f"A voltage of 1 pu at each feeding transformer, as {flow.tool}'s load flow failed.")
        grids = self._tables["ext_grid"][self._tables["ext_grid"].bus.isin(list(merged))]
        for index, name in names_of(grids, "S").items():
            add(name, grids.bus[index], default_mva, grids.vm_pu[index], bool(can_export(grids)[index]))
            self._placeholder(f"A rating of {default_mva:g} MVA for the external grid {name}.")
        if barred := [substation.name for substation in found if not substation.may_export]:
            self._approximation(f"No export, as the least power of its supply is not below 0: {some_of(barred)}.")
        groups = grouped(found, lambda substation: substation.bus)
        if len(groups) > 1:
            self._approximation("All substations have the same angle. That matters only where they are joined.")
        return [group[0] if len(group) == 1 else self._combined(group) for group in groups.values()]

    def _combined(self, group: list[ImportedSubstation]) -> ImportedSubstation:
        first, name = group[0], " + ".join(member.name for member in group)
        mva, loading = sum(member.mva for member in group), None
        note = f"{name} is one substation, with the sum of their ratings: {mva:g} MVA."
        if all(member.loading for member in group):
            loading = max(member.loading or 0 for member in group)
            if (full := sum(member.mva * (member.loading or 0) for member in group) / loading) < 0.99 * mva:
                note += f" As they share the load in the file, the first to reach its rating does so at {full:.3g} MVA."
        if any(member.voltage_pu != first.voltage_pu for member in group):
            note += f" Their voltages differ, and it holds {first.voltage_pu:g} pu."
        self._approximation(note)
        ohm = 1 / sum(1 / member.ohm for member in group) if all(member.ohm for member in group) else 0j
        may_export, supplied = any(s.may_export for s in group), sum(s.supplied_mva for s in group)
        return ImportedSubstation(name, first.bus, mva, first.voltage_pu, may_export, loading, ohm, supplied)


def _impedance_ohm(trafo: Mapping[Any, Any], bus: Any) -> complex:
    """The short-circuit impedance, as seen from the winding at `bus` with its taps."""
    side = "lv" if bus == trafo["lv_bus"] else "hv"
    kv = trafo[f"vn_{side}_kv"]
    for tap in ("tap", "tap2"):
        percent = (trafo[f"{tap}_pos"] - trafo[f"{tap}_neutral"]) * trafo[f"{tap}_step_percent"]
        if (str(trafo[f"{tap}_side"]), str(trafo[f"{tap}_changer_type"])) == (side, "Ratio") and math.isfinite(percent):
            kv *= 1 + percent / 100
    z, r = trafo["vk_percent"] / 100, trafo["vkr_percent"] / 100
    return complex(complex(r, math.sqrt(z**2 - r**2)) * kv**2 / (trafo["sn_mva"] * trafo["parallel"]))
