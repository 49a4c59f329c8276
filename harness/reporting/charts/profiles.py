"""Voltage and pressure along each network, against their limits."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.assets import Link, Network, assets_of
from hubplan.cases.periods import Array
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, StageResult
from hubplan.harness.common.formatting import qualified
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, chart, handle, series_style

LABELS = {"bus": ("voltage", "pu", "substation"), "gas_node": ("pressure", "bar absolute", "city gate")}
MOST_MARKED = 1500
"""With more nodes in all stages together, their marks would hide the lines."""
REVERSE: dict[str, Any] = {"marker": "<", "ls": "", "ms": 5, "mfc": "white"}
NO_FLOW_MW = 1e-6


@chart
def profiles(case: Case, results: Sequence[Result]) -> Figure:
    networks = [network for network in assets_of(case).networks if network.nodes]
    figure, rows = canvas.panels(len(results), len(networks), 2.7)
    for result, row in zip(results, rows, strict=True):
        for network, axes in zip(networks, row, strict=True):
            quantity, unit, source = LABELS[network.node_kind]
            for limit in (network.low, network.high):
                axes.axhline(limit, color=BLACK, ls="--", lw=1)
            marked = len(network.nodes) * len(result.stages) <= MOST_MARKED
            with_infeed = bool(case.renewables) and network.node_kind == "bus"
            for stage in result.stages:
                _profile(axes, network, stage, marked=marked, with_infeed=with_infeed)
            axes.set(xlabel=f"distance from the {source} (km)", ylabel=f"{quantity} ({unit})")
            axes.set_title(f"{result.scenario}: {quantity}")
    entries = [
        (qualified(f"stage {stage.stage}", stage.years), handle(**series_style(stage.stage - 1), ms=4))
        for stage in results[0].stages
    ]
    entries += [("limit", handle(color=BLACK, ls="--", lw=1))]
    if case.renewables:
        entries += [("highest voltage", handle(color=BLACK, ls=":")), ("reverse flow", handle(color=BLACK, **REVERSE))]
    canvas.legend(figure, entries, 4 if case.horizon.start_year else 7)
    return figure


def _profile(axes: Axes, network: Network[Any], stage: StageResult, *, marked: bool, with_infeed: bool) -> None:
    named = stage.exact.voltage_pu if network.node_kind == "bus" else stage.exact.pressure_bar_abs
    values = {node: named[name] for node, name in enumerate(network.nodes) if name in named}
    closed = set(stage.in_service[network.link_kind])
    links = [link for link in network.links if link.name in closed]
    sources = {source.node for source in network.sources if source.name in stage.in_service[network.source_kind]}
    graph: nx.Graph[int] = nx.empty_graph(len(network.nodes))
    graph.add_weighted_edges_from((*link.ends, link.length_km) for link in links)
    km = nx.multi_source_dijkstra_path_length(graph, sources) if sources else {}
    lowest = {node: (km[node], min(series)) for node, series in values.items() if node in km}
    highest = {node: (km[node], max(values[node])) for node in lowest}
    links = [link for link in links if all(end in lowest for end in link.ends)]
    style = series_style(stage.stage - 1)
    line = {"color": style["color"], "lw": 1 if marked else 0.4}
    canvas.segments(axes, [[lowest[end] for end in link.ends] for link in links], **line)
    if marked:
        axes.plot(*_coordinates(lowest.values()), ls="", ms=3.5, **style)
        axes.plot(*_coordinates(highest.values()), "_", ms=5, color=style["color"])
    if with_infeed:
        canvas.segments(axes, [[highest[end] for end in link.ends] for link in links], ls=":", **line)
    if with_infeed and marked:
        middles = (np.mean([highest[end] for end in link.ends], axis=0) for link in reversing(links, km, stage))
        axes.plot(*_coordinates(middles), color=style["color"], **REVERSE)


def reversing(feeders: Iterable[Link[Any]], km: Mapping[int, float], stage: StageResult) -> Iterator[Link[Any]]:
    """Those whose active power flows toward the substation in some period. `km` is each bus's distance from it."""
    for feeder in feeders:
        outward = np.sign(km[feeder.ends[1]] - km[feeder.ends[0]])
        if (outward * np.array(stage.exact.p_mw[feeder.name])).min() < -NO_FLOW_MW:
            yield feeder


def _coordinates(points: Iterable[Any]) -> Array:
    return np.reshape(list(points), (-1, 2)).T
