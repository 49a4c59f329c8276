"""Both networks in one stage of some plans: what is built, upgraded and open."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hubplan.cases.assets import Network, Site, assets_of
from hubplan.cases.periods import Array
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result
from hubplan.harness.common.formatting import qualified
from hubplan.harness.reporting.case_summary import infeed_mw
from hubplan.harness.reporting.charts import canvas
from hubplan.harness.reporting.charts.canvas import BLACK, BLUE, GREEN, GREY, ORANGE, PALE, chart, handle
from hubplan.harness.reporting.charts.layout import positions

STYLES = {"existing": (GREY, 1.2), "built": (BLUE, 2.4), "upgraded": (ORANGE, 3.8), "not built": (PALE, 0.9)}
"""A site's colour, and a link's width."""
OPEN, UNBUILT = (0, (2.2, 1.6)), (0, (1, 2))
CROWDED, MOST_LABELLED = 25, 80
NEW: dict[str, Any] = {"marker": "D", "ls": "", "ms": 3.5, "mfc": "white", "mec": BLACK, "mew": 0.6}
RENEWABLE: dict[str, Any] = {"marker": "*", "ls": "", "color": GREEN, "mew": 0}
TITLES = {"bus": "electricity", "gas_node": "gas"}


@chart
def stage_map(case: Case, results: Sequence[Result], stage: int) -> Figure:
    assets = assets_of(case)
    networks = [network for network in assets.networks if network.nodes]
    crowded = max(len(network.nodes) for network in networks) > CROWDED
    figure, rows = canvas.panels(len(results), len(networks), 5.6 if crowded else 3.1)
    renewable_buses = np.flatnonzero(infeed_mw(case, stage).any(axis=1)).tolist()
    for result, row in zip(results, rows, strict=True):
        for index, (network, axes) in enumerate(zip(networks, row, strict=True)):
            panel = _Panel(axes, network, *positions(case, index), result, stage)
            units = () if result.scenario == "dp" else assets.generators
            panel.supply_assets([(site, site.gas_node if index else site.bus) for site in units], "^", 11)
            hubs = [hub.gas_node if index else hub.bus for hub in case.hubs if hub.first_stage <= stage + 1]
            panel.hubs([network.nodes.index(node) for node in hubs])
            if network is assets.electricity:
                panel.renewables(renewable_buses)
    canvas.legend(figure, [*_legend_entries(), *[("renewable", handle(ms=11, **RENEWABLE))] * bool(case.renewables)], 4)
    return figure


def _legend_entries() -> list[tuple[str, Artist]]:
    lines = [
        (state, handle(color=c, lw=width, ls=UNBUILT if state == "not built" else "-"))
        for state, (c, width) in STYLES.items()
    ]
    marks = {"substation or city gate": "s", "generator": "^"}
    return [
        *lines,
        ("open", handle(color=GREY, lw=1.6, ls=OPEN)),
        *((text, handle(color=GREY, marker=marker, ls="", ms=8)) for text, marker in marks.items()),
        ("new in this stage", handle(**NEW)),
        ("not in service", handle(color=GREY, marker="s", ls="", ms=8, mfc="white")),
        ("hub site", handle(color=BLACK, marker="o", ls="", ms=10, mfc="none")),
        ("live node", handle(color=BLACK, marker="o", ls="", ms=3)),
    ]


class _Panel:
    def __init__(
        self, axes: Axes, network: Network[Any], at: Array, to_scale: bool, result: Result, stage: int
    ) -> None:
        self._axes, self._network, self._at, self._stage = axes, network, at, result.stages[stage]
        self._built = {(b.kind, b.site): b for b in result.investments if b.stage <= stage + 1}
        self._serving = {(kind, name) for kind, names in self._stage.in_service.items() for name in names}
        self._labelled = len(network.nodes) <= MOST_LABELLED
        self._crowded = len(network.nodes) > CROWDED
        self._font = 6.5 if self._crowded else 8
        when = qualified(f"stage {stage + 1}", self._stage.years)
        axes.set_title(f"{result.scenario}, {when}: {TITLES[network.node_kind]}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(False)
        room = (0.01 if self._crowded else 0.06) * np.ptp(at, axis=0).max()  # For the labels.
        axes.update_datalim([at.min(axis=0) - room, at.max(axis=0) + room])
        if to_scale:
            axes.set(xlabel="x (km)", ylabel="y (km)")
        else:
            axes.set(xticks=[], yticks=[], xlabel="laid out automatically, not to scale")
        self._links()
        self._nodes()
        self.supply_assets([(source, source.node) for source in network.sources], "s", 9)

    def supply_assets(self, sites: Sequence[tuple[Site[Any], int]], marker: str, size: float) -> None:
        """Each site comes with its node."""
        groups: dict[tuple[str, bool], list[int]] = {}
        for site, node in sites:
            state = self._state(site)
            if state != "not built":
                self._label(f"{site.name} {self._new_type(site)}".strip(), self._at[node], (0, -13), weight="bold")
            if state != "not built" or site.kind != "generator":
                groups.setdefault((state, site.kind == "generator" or self._in_service(site)), []).append(node)
        for (state, working), nodes in groups.items():
            colour = STYLES[state][0]
            face = colour if working else "white"
            self._axes.plot(*self._at[nodes].T, marker, ms=size, color=colour, mfc=face, zorder=3)

    def hubs(self, nodes: list[int]) -> None:
        self._axes.plot(*self._at[nodes].T, "o", ms=10, mfc="none", color=BLACK, mew=0.8, zorder=4)

    def renewables(self, nodes: list[int]) -> None:
        self._axes.plot(*self._at[nodes].T, zorder=2.5, ms=9 if self._crowded else 15, **RENEWABLE)

    def _state(self, site: Site[Any]) -> str:
        if (site.kind, site.name) in self._built:
            return "upgraded" if site.existing else "built"
        return "existing" if site.existing else "not built"

    def _in_service(self, site: Site[Any]) -> bool:
        return (site.kind, site.name) in self._serving

    def _new_type(self, site: Site[Any]) -> str:
        made = self._built.get((site.kind, site.name))
        return f"({made.type})" if made and made.stage == self._stage.stage else ""

    def _links(self) -> None:
        """Parallel links bend apart. A crowded map has no room for the links' types."""
        groups: dict[tuple[str, bool], list[Sequence[Array]]] = {}
        renewed: list[Array] = []
        seen: Counter[tuple[int, ...]] = Counter()
        for link in self._network.links:
            ends = tuple(sorted(link.ends))
            start, end = self._at[list(ends)]
            bend = 0.12 * (-1) ** seen[ends] * ((seen[ends] + 1) // 2)
            middle = (start + end) / 2 + bend * (end - start)[::-1] * [1, -1]
            seen[ends] += 1
            groups.setdefault((self._state(link), self._in_service(link)), []).append((start, middle, end))
            if new := self._new_type(link)[1:-1]:
                renewed.append(middle)
                if not self._crowded:
                    box = {"boxstyle": "round,pad=0.05", "fc": "white", "ec": "none", "alpha": 0.8}
                    self._label(new, middle, (0, -9), bbox=box, style="italic", fontsize=self._font - 1)
        for (state, closed), lines in groups.items():
            style = UNBUILT if state == "not built" else "-" if closed else OPEN
            canvas.segments(self._axes, lines, color=STYLES[state][0], lw=STYLES[state][1], ls=style)
        self._axes.plot(*np.reshape(renewed, (-1, 2)).T, zorder=4, **NEW)

    def _nodes(self) -> None:
        state, names = self._stage.exact, self._network.nodes
        solved = state.voltage_pu if self._network.node_kind == "bus" else state.pressure_bar_abs
        live = np.array([node in solved for node in names])
        for which, colour in ((live, BLACK), (~live, PALE)):
            self._axes.plot(*self._at[which].T, "o", ms=3, color=colour, zorder=5)
        for node, place in zip(names, self._at, strict=True):
            self._label(node, place, (3, 6) if self._crowded else (5, 8), ha="left")

    def _label(self, text: str, place: Array, offset: tuple[float, float], **style: Any) -> None:
        if self._labelled:
            style = {"ha": "center", "va": "center", "fontsize": self._font, "zorder": 6, "in_layout": False} | style
            self._axes.annotate(canvas.name(text), (place[0], place[1]), offset, textcoords="offset points", **style)
