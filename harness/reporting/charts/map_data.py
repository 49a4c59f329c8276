"""What the map of a plan's page draws, as data for formats/map.js. Stages and periods are indices from 0."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from hubplan.cases.assets import GAS_KINDS, Generator, Link, Network, Option, Site, assets_of
from hubplan.cases.demands import renewable_mw
from hubplan.cases.periods import Array
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, StageResult
from hubplan.formulations.hub.lower_level import build_problem_with_hubs
from hubplan.formulations.reasons.failures import named
from hubplan.harness.common.formatting import amount, significant, stage_name, words
from hubplan.harness.reporting.charts.layout import positions
from hubplan.harness.reporting.formats.document import plain

Data = dict[str, Any]
ELECTRICITY = {"name": "Electricity", "level": "Voltage", "unit": "pu", "decimals": 3, "loadUnit": "kW"}
GAS = {"name": "Gas", "level": "Pressure", "unit": "bar", "decimals": 2, "loadUnit": "m³/h"}
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def map_data(case: Case, result: Result) -> Data:
    """`case` has the result's periods."""
    drawn = _Map(case, result)
    return {
        "stages": [stage_name(stage) for stage in result.stages],
        "periods": [plain(period.name) for period in case.profiles],
        "networks": [drawn.network(index) for index, own in enumerate(drawn.assets.networks) if own.nodes],
    }


class _Map:
    def __init__(self, case: Case, result: Result) -> None:
        self.case, self.result, self.assets = case, result, assets_of(case)
        self._built = {(made.kind, made.site): made for made in result.investments}
        self._demands = build_problem_with_hubs(case, result.scenario, [s.hubs for s in result.stages]).demands
        self._serving = [
            {(kind, name) for kind, names in (*s.in_service.items(), ("generator", s.generators)) for name in names}
            for s in result.stages
        ]

    def network(self, index: int) -> Data:
        network, (given, to_scale) = self.assets.networks[index], positions(self.case, index)
        at, spacing = _spread(given, network)
        nodes = list(self._nodes(network, at))
        levels = [state[key] for node in nodes for state in node["stages"] if state for key in ("low", "high")]
        units = () if self.result.scenario == "dp" else self.assets.generators
        solved = [any(node["stages"][stage] for node in nodes) for stage in range(len(self.result.stages))]
        return (GAS if index else ELECTRICITY) | {
            "low": network.low,
            "high": network.high,
            "range": [min(levels, default=network.low), max(levels, default=network.high)],
            "toScale": to_scale,
            "extent": np.ptp(at, axis=0).clip(spacing).tolist(),
            "spacing": spacing,
            "dead": ["No supply" if own else "No load flow in this stage" for own in solved],
            "nodes": nodes,
            "links": list(self._links(network)),
            "supply": [
                *(self._site(network, own, [own.node]) | {"symbol": "source"} for own in network.sources),
                *(self._site(network, own, [_node_of(own, network)]) | {"symbol": "generator"} for own in units),
            ],
        }

    def _nodes(self, network: Network[Any], at: Array) -> Iterator[Data]:
        electric, marks = network.node_kind == "bus", self._marks(network)
        loads = [
            (1000 * (own.p_mw + renewable_mw(self.case, stage)) if electric else own.gas_m3h).max(axis=1).round()
            for stage, own in enumerate(self._demands)
        ]
        for index, name in enumerate(network.nodes):
            series = (
                (stage.exact.voltage_pu if electric else stage.exact.pressure_bar_abs).get(name)
                for stage in self.result.stages
            )
            yield {
                "kind": words(network.node_kind).capitalize(),
                "name": plain(name),
                "at": [float(f"{value:.7g}") for value in at[index]],
                "loads": [int(own[index]) for own in loads],
                "marks": marks.get(name, []),
                "stages": [
                    own and {"low": round(min(own), 6), "high": round(max(own), 6), "period": own.index(min(own))}
                    for own in series
                ],
            }

    def _marks(self, network: Network[Any]) -> dict[str, list[Data]]:
        """By node, its hubs and renewables, each with its first stage."""
        marks: dict[str, list[Data]] = {}
        for hub in self.case.hubs:
            mark = {"symbol": "hub", "stage": hub.first_stage - 1, "text": plain(f"Hub {hub.name}")}
            marks.setdefault(getattr(hub, network.node_kind), []).append(mark)
        if self.case.renewables and network.node_kind == "bus":
            giving = np.array([renewable_mw(self.case, stage).any(axis=1) for stage in range(len(self._demands))])
            for bus in np.flatnonzero(giving.any(axis=0)):
                mark = {"symbol": "renewable", "stage": int(giving[:, bus].argmax()), "text": "Has renewable in-feed"}
                marks.setdefault(network.nodes[bus], []).append(mark)
        return marks

    def _links(self, network: Network[Any]) -> Iterator[Data]:
        """Parallel links bend apart, by a share of their length."""
        seen: Counter[frozenset[int]] = Counter()
        for link in network.links:
            before = seen[frozenset(link.ends)]
            seen[frozenset(link.ends)] += 1
            side = (-1) ** before * (1 if link.ends[0] < link.ends[1] else -1)
            yield self._site(network, link, list(link.ends)) | {"bend": 0.12 * side * ((before + 1) // 2)}

    def _site(self, network: Network[Any], site: Site[Any], nodes: list[int]) -> Data:
        unit, made = "m³/h" if site.kind in GAS_KINDS else "MVA", self._built.get((site.kind, site.name))
        new = next(option for option in site.candidates if option.name == made.type) if made else None
        ends = " to ".join(named(words(network.node_kind), network.nodes[node]) for node in nodes)
        where = f"From {ends}, {site.length_km:.3g} km" if isinstance(site, Link) else f"At {ends}"

        def rated(option: Option[Any] | None) -> str | None:
            return plain(f"{option.name}, rated {significant(option.rating)} {unit}") if option else None

        def state(index: int, stage: StageResult) -> Data | None:
            option = new if made and made.stage <= stage.stage else site.existing
            if option and (loading := stage.loading_percent.get(site.kind, {}).get(site.name)):
                peak = max(loading)
                flow = round(peak * option.rating / 100, 3)
                return {"loading": round(peak, 4), "period": loading.index(peak), "flow": flow}
            return {} if (site.kind, site.name) in self._serving[index] else None

        data: Data = {
            "kind": words(site.kind).capitalize(),
            "name": plain(site.name),
            "nodes": nodes,
            "where": plain(where),
            "unit": unit,
            "existing": rated(site.existing),
            "stages": [state(index, stage) for index, stage in enumerate(self.result.stages)],
        }
        if made and new:
            when, cost = stage_name(self.result.stages[made.stage - 1]), amount(new.cost, self.result.currency)
            text = [f"{'Replaced by' if made.replaces else 'Built as'} {made.type} in {when}, for {cost}."]
            text += [made.reason.message] if made.reason else []
            data["investment"] = {"stage": made.stage - 1, "type": rated(new), "text": [*map(plain, text)]}
        return data


def _node_of(generator: Generator, network: Network[Any]) -> int:
    return generator.bus if network.node_kind == "bus" else generator.gas_node


def _spread(given: Array, network: Network[Any]) -> tuple[Array, float]:
    """The places about their centre, and a link's median length. Nodes at one place are parted, so zoom shows each."""
    at = given - (given.min(axis=0) + given.max(axis=0)) / 2
    lengths = [length for link in network.links if (length := math.dist(*at[list(link.ends)])) > 1e-9]
    spacing = float(np.median(lengths)) if lengths else 1.0
    seen: Counter[tuple[float, ...]] = Counter()
    for place in at:
        before = seen[key := tuple((place / spacing).round(3))]
        seen[key] += 1
        place += 0.2 * spacing * before**0.5 * np.array([np.cos(before * GOLDEN_ANGLE), np.sin(before * GOLDEN_ANGLE)])
    return at, spacing
