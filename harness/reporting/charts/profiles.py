"""Voltage and pressure along each network, against their limits."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.assets import Network, assets_of
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, StageResult
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, chart, handle, series_style

LABELS = {"bus": ("voltage", "pu", "substation"), "gas_node": ("pressure", "bar absolute", "city gate")}
MOST_MARKED = 1500
"""With more nodes in all stages together, their marks would hide the lines."""


@chart
def profiles(case: Case, results: Sequence[Result]) -> Figure:
    networks = [network for network in assets_of(case).networks if network.nodes]
    figure, rows = canvas.panels(len(results), len(networks), 2.7)
    for result, row in zip(results, rows, strict=True):
        for network, axes in zip(networks, row, strict=True):
            quantity, unit, source = LABELS[network.node_kind]
            for limit in (network.low, network.high):
                axes.axhline(limit, color=BLACK, ls="--", lw=1)
            for stage in result.stages:
                _profile(axes, network, stage, marked=len(network.nodes) * len(result.stages) <= MOST_MARKED)
            axes.set(xlabel=f"distance from the {source} (km)", ylabel=f"{quantity} ({unit})")
            axes.set_title(f"{result.scenario}: {quantity}")
    stages = [(f"stage {stage + 1}", handle(**series_style(stage), ms=4)) for stage in range(case.horizon.stages)]
    canvas.legend(figure, [*stages, ("limit", handle(color=BLACK, ls="--", lw=1))], 7)
    return figure


def _profile(axes: Axes, network: Network[Any], stage: StageResult, *, marked: bool) -> None:
    named = stage.exact.voltage_pu if network.node_kind == "bus" else stage.exact.pressure_bar_abs
    values = {node: named[name] for node, name in enumerate(network.nodes) if name in named}
    closed = set(stage.in_service[network.link_kind])
    links = [link for link in network.links if link.name in closed]
    sources = {source.node for source in network.sources if source.name in stage.in_service[network.source_kind]}
    graph: nx.Graph[int] = nx.empty_graph(len(network.nodes))
    graph.add_weighted_edges_from((*link.ends, link.length_km) for link in links)
    km = nx.multi_source_dijkstra_path_length(graph, sources) if sources else {}
    lowest = {node: (km[node], min(day)) for node, day in values.items() if node in km}
    style = series_style(stage.stage - 1)
    lines = [[lowest[end] for end in link.ends] for link in links if all(end in lowest for end in link.ends)]
    canvas.segments(axes, lines, color=style["color"], lw=1 if marked else 0.4)
    if marked:
        distances = [km[node] for node in lowest]
        axes.plot(distances, [value for _, value in lowest.values()], ls="", ms=3.5, **style)
        axes.plot(distances, [max(values[node]) for node in lowest], "_", ms=5, color=style["color"])
