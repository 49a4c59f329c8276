"""The best plans' costs, by stage and kind."""

from collections.abc import Iterator, Sequence

from hubplan.cases.assets import GAS_KINDS
from hubplan.formulations.core.result import Costs, relative_gap
from hubplan.harness.common.formatting import NONE, money, percent, qualified
from hubplan.harness.common.metrics import cost_of
from hubplan.harness.exporting.plan_tables import columns_in_use
from hubplan.harness.reporting import paper
from hubplan.harness.reporting.cells import NAMES, Cells
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable, Rows
from hubplan.harness.reporting.summary import HUBS_ARE_FREE


def split_costs(costs: Costs) -> tuple[float, float, float]:
    """Electricity investment, gas investment, and losses or all the energy that is bought."""
    gas = sum(costs.investment[kind] for kind in GAS_KINDS)
    return sum(costs.investment.values()) - gas, gas, costs.energy or costs.losses or 0.0


def costs(cells: Cells) -> Iterator[Block]:
    residual = columns_in_use(["residual_value"], cells.manifest.cases.values())

    def with_total(parts: Sequence[float], residual_value: float = 0.0) -> list[str]:
        credit = [money(-residual_value or 0)] * len(residual)
        return [*map(money, parts), *credit, money(sum(parts) - residual_value)]

    def rows() -> Rows:
        for scenario, first in paper.FIRST_STAGE_COSTS.items() if cells.manifest.paper else ():
            both = paper.BOTH_STAGES_COSTS[scenario]
            yield "paper", scenario, 1, *with_total(first), "", ""
            yield "paper", scenario, 2, *with_total([b - a for a, b in zip(first, both, strict=True)]), "", ""
            yield "paper", scenario, "all", *with_total(both), NONE, percent(1 - sum(both) / paper.TOTAL_COST["dp"])
        for problem in cells.problems:
            if (best := cells.best(problem)) and best.exact and (total := best.exact.total) is not None:
                for stage in best.stages:
                    amounts = with_total(split_costs(stage.costs), stage.costs.residual_value)
                    yield *problem, qualified(str(stage.stage), stage.years), *amounts, "", ""
                dp_cost, bound = cost_of(cells.best((problem[0], "dp"))), cells.bound(problem)
                gap = None if bound is None else max(relative_gap(total, bound), 0)
                saving = percent(1 - total / dp_cost if dp_cost else None)
                amounts = with_total(split_costs(best.exact), best.exact.residual_value)
                yield *problem, "all", *amounts, percent(gap), saving

    yield Heading("Costs by stage")
    yield Paragraph(
        "The cheapest exactly feasible plan of each case and scenario, with its gap to the best bound of any run. "
        f"A saving is only as sure as the two gaps are small. {HUBS_ARE_FREE}"
    )
    operation = "Energy" if cells.usual.get("objective") == "system" else "Losses"
    columns = ["Electricity investment", "Gas investment", operation, *["Residual value"] * len(residual), "Total"]
    yield ReportTable("costs", [*NAMES[:2], "Stage", *columns, "Gap", "Below dp"], rows(), 3)
