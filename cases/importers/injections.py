"""The given powers on a voltage level: its loads, static generators and storage, and the levels that it supplies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from hubplan.cases.errors import CaseError
from hubplan.cases.importers.base import Importer, some_of
from hubplan.cases.importers.names import names_of
from hubplan.cases.importers.profiles import Profiles
from hubplan.cases.importers.source_flow import SourceFlow
from hubplan.cases.importers.voltage_level import POWER_SIGNS, Boundary
from hubplan.cases.wording import counted

Kind = Literal["load", "renewable", "storage"]
NOISE_MW = 1e-6
"""Less than a watt is a flow's rounding error."""


@dataclass(frozen=True)
class Injection:
    """`mva` is what it draws at the file's operating point, so in-feed is negative. `kind` says how it grows."""

    name: str
    bus: Any
    mva: complex
    kind: Kind
    profiles: tuple[str | None, str | None] = (None, None)
    """Of its active and its reactive power."""


class InjectionImporter(Importer):
    def injections(
        self, boundary: Boundary, merged: Mapping[Any, Any], flow: SourceFlow, profiles: Profiles | None
    ) -> tuple[list[Injection], dict[Any, Any]]:
        """All on the buses of `merged`, and those of the boundary's loads that are among them."""
        if boundary.loads and not flow.voltages:
            raise CaseError.at(self._file, "expected a load flow that converges, to find the other level's load")
        elements, names = list(self._elements(profiles)), names_of(self._tables["trafo"], "T")
        found = [replace(one, bus=merged[one.bus]) for one in elements if one.bus in merged]
        drawn = {index: flow.inflows.get(("trafo", index), {}).get(bus, 0j) for index, bus in boundary.loads.items()}
        feeding = [index for index, power in drawn.items() if power.real < -NOISE_MW]
        if feeding and "negative-load" in self._notes.drop:
            where = some_of(merged[boundary.loads[index]] for index in feeding)
            self._unsupported("negative-load", f"in-feed from another voltage level, at bus {where}")
            drawn = {index: power for index, power in drawn.items() if index not in feeding}
        behind = [e for e in elements if profiles and boundary.served.get(e.bus) in drawn and e.bus in flow.voltages]
        for element in behind:
            index = boundary.served[element.bus]
            found.append(replace(element, bus=merged[boundary.loads[index]]))
            drawn[index] -= element.mva
        if behind:
            self._approximation(
                f"Moved to their transformers, with their profiles: {counted(len(behind), 'element')} behind them. "
                "The rest of each transformer's power, such as losses, is a constant row under its name."
            )
        for index, power in drawn.items():
            mva = complex(power.real if abs(power.real) > NOISE_MW else 0, power.imag)
            found.append(Injection(names[index], merged[boundary.loads[index]], mva, _kind("load", mva)))
        return found, {index: boundary.loads[index] for index in drawn}

    def _elements(self, profiles: Profiles | None) -> Iterator[Injection]:
        for table, sign in POWER_SIGNS.items():
            rows, idle = self._tables[table], 0
            names = names_of(rows, f"{table} ")
            for index, row in rows.to_dict("index").items():
                mva = sign * row["scaling"] * complex(row["p_mw"], row["q_mvar"])
                if mva or table == "load":
                    followed = profiles.followed.get((table, index)) if profiles else None
                    yield Injection(names[index], row["bus"], mva, _kind(table, mva), followed or (None, None))
                else:
                    idle += 1
            if idle:
                self._approximation(f"Left out, as their output is zero: {counted(idle, table)}.")


def _kind(table: str, mva: complex) -> Kind:
    if table == "storage":
        return "storage"
    return "renewable" if table == "sgen" or mva.real < 0 else "load"
