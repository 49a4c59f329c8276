"""A benchmark as Markdown and CSV, beside the paper's figures."""

import os
import platform
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.formulations.describing import versions
from hubplan.formulations.result import Costs, Result
from hubplan.harness import paper
from hubplan.harness.figures import NONE, money, percent, significant, table
from hubplan.harness.records import as_csv, cost_deviation, tables, variant
from hubplan.harness.runner import Run
from hubplan.harness.summary import HUBS_ARE_FREE
from hubplan.harness.targets import target_rows

Rows = Iterator[Sequence[object]]


def write_report(run: Run, folder: Path) -> None:
    for name, frame in tables(run).items():
        write_text(folder / f"{name}.csv", as_csv(frame))
    sections = (_heading, _targets, _plans, _rejections, _deviations, _costs, _hub_bills, _runtimes)
    write_text(folder / "benchmark.md", "\n\n".join(part for section in sections for part in section(run)) + "\n")


def _escaped(text: object) -> str:
    """Names from a case stay text."""
    return re.sub(r"([\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(str(text).split()))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], names: int) -> str:
    return table(header, ([_escaped(cell) for cell in row] for row in rows), names, "pipe")


def _total(result: Result) -> float | None:
    return result.exact.total if result.exact else None


def _best_plans(run: Run) -> dict[tuple[str, str], Result]:
    """The cheapest exactly feasible plan of each case and scenario."""
    groups = defaultdict(list)
    for result in run.results:
        if result.exact and result.exact.feasible:
            groups[result.case, result.scenario].append(result)
    return {key: min(group, key=lambda r: (round(_total(r) or 0), r.status)) for key, group in groups.items()}


def _heading(run: Run) -> Iterator[str]:
    software = ", ".join(f"{name} {number}" for name, number in versions().items())
    yield f"# Benchmark: {_escaped(run.suite.name)}"
    if len(run.results) < len(run.suite.cells) or run.interrupted:
        yield f"**Incomplete: {len(run.results)} of {len(run.suite.cells)} runs.**"
    yield (
        f"Written by `hubplan benchmark` on {platform.system()} {platform.machine()} with {os.cpu_count()} cores, "
        f"one run at a time and once each. Software: {software}. Money is present value in dollars. "
        "The CSV files beside this page hold every figure."
    )
    yield (
        f"Rows marked *paper* are from [DOI {paper.DOI}](https://doi.org/{paper.DOI}). Its data is unpublished and "
        f"differs from these cases, so compare ratios and orderings, never dollars or seconds. {HUBS_ARE_FREE} "
        "That favours `ipdh`, here and in the paper."
    )


def _targets(run: Run) -> Iterator[str]:
    if run.suite.targets:
        yield "## Targets"
        yield "Times count the hubs' solves. Speed-ups are between runs with the same start, gap and threads."
        yield _table(["Target", "Case", "Scenario", "Meets", "Measured", "Must", "Aim"], target_rows(run), 4)


def _plans(run: Run) -> Iterator[str]:
    best = _best_plans(run)
    proved = {(r.case, r.scenario) for r in run.results if r.status == "certified"}

    def rows() -> Rows:
        for r in run.results:
            assert r.model is not None
            optimum = _total(best[r.case, r.scenario]) if (r.case, r.scenario) in proved else None
            against = [significant(cost_deviation(r.model.total, exact)) for exact in (_total(r), optimum)]
            ending = "" if r.model.status == "optimal" else r.model.status.replace("_", " ")
            figures = (money(_total(r)), money(r.lower_bound), percent(r.certified_gap), money(r.model.total), *against)
            yield r.case, r.scenario, variant(r), r.status, ending, r.found_by or "", *figures

    yield "## Plans"
    yield (
        "*Exact cost* comes from a load flow and gas flow of the plan. *Own cost* is what the formulation believes. "
        "It is compared with the exact cost of the same plan, and with the best plan's where a run certified one. "
        "A plan from *start* is the starting plan, on which the solver did not improve."
    )
    header = ["Case", "Scenario", "Formulation", "Status", "Ended by", "Plan from", "Exact cost", "Lower bound", "Gap"]
    yield _table([*header, "Own cost", "Against plan, %", "Against best, %"], rows(), 6)
    under = sorted(1 - paper.TOTAL_COST["dp"] / cost for cost, _ in paper.MINLP_DP.values())
    yield f"In the paper, the MILP's cost is {100 * under[0]:.1f}% to {100 * under[-1]:.1f}% under the MINLP's."


def _rejections(run: Run) -> Iterator[str]:
    rows = [
        (r.case, r.scenario, variant(r), r.exact.violations[0].message, len(r.exact.violations))
        for r in run.results
        if r.exact and r.exact.violations
    ]
    if rows:
        yield "## Plans that physics rejects"
        yield _table(["Case", "Scenario", "Formulation", "First violation", "Violations"], rows, 4)


def _deviations(run: Run) -> Iterator[str]:
    def rows() -> Rows:
        yield "paper", "", "its MILP", "", *paper.DEVIATIONS_PERCENT.values(), NONE
        for r in run.results:
            assert r.model is not None
            stages = [
                ("initial", r.initial_deviations, r.model.initial_total),
                ("refined", r.deviations, r.model.total),
            ]
            for fineness, found, believed in stages if r.initial_deviations != r.deviations else [("", *stages[1][1:])]:
                if found:
                    pairs = (found[quantity] for quantity in paper.DEVIATIONS_PERCENT)
                    cells = (f"{significant(d.max)} / {significant(d.mean)}" if d else NONE for d in pairs)
                    yield (
                        r.case,
                        r.scenario,
                        variant(r),
                        fineness,
                        *cells,
                        significant(cost_deviation(believed, _total(r))),
                    )

    yield "## Deviations"
    yield (
        "Each formulation's own state against the exact state of the same plan, in percent: the largest / the mean. "
        "The initial fineness is the like-for-like figure. "
        "The paper compares its MILP's solution with its MINLP's."
    )
    header = [
        "Case",
        "Scenario",
        "Formulation",
        "Fineness",
        "Voltage",
        "Angle",
        "Pressure",
        "P",
        "Q",
        "Gas flow",
        "Cost",
    ]
    yield _table(header, rows(), 4)


def _split(costs: Costs) -> tuple[float, float, float]:
    gas = costs.investment["pipe"] + costs.investment["city_gate"]
    return sum(costs.investment.values()) - gas, gas, costs.losses or 0.0


def _costs(run: Run) -> Iterator[str]:
    best = _best_plans(run)

    def line(parts: Sequence[float]) -> list[str]:
        return [*map(money, parts), money(sum(parts))]

    def rows() -> Rows:
        for scenario, first in paper.FIRST_STAGE_COSTS.items():
            both = paper.BOTH_STAGES_COSTS[scenario]
            yield "paper", scenario, 1, *line(first), "", ""
            yield "paper", scenario, 2, *line([b - a for a, b in zip(first, both, strict=True)]), "", ""
            yield "paper", scenario, "all", *line(both), NONE, percent(1 - sum(both) / paper.TOTAL_COST["dp"])
        for (case, scenario), r in best.items():
            assert r.exact is not None
            for stage in r.stages:
                yield case, scenario, stage.stage, *line(_split(stage.costs)), "", ""
            alone = _total(best[case, "dp"]) if (case, "dp") in best else None
            saving = 1 - (r.exact.total or 0) / alone if alone else None
            bound = max(
                (o.lower_bound or 0 for o in run.results if (o.case, o.scenario) == (case, scenario)), default=0
            )
            gap = max(1 - bound / r.exact.total, 0) if bound and r.exact.total else None
            yield case, scenario, "all", *line(_split(r.exact)), percent(gap), percent(saving)

    yield "## Costs by stage"
    yield (
        "The cheapest exactly feasible plan of each case and scenario, with its gap to the best bound of any run. "
        f"A saving is only as sure as the two gaps are small. {HUBS_ARE_FREE}"
    )
    header = [
        "Case",
        "Scenario",
        "Stage",
        "Electricity investment",
        "Gas investment",
        "Losses",
        "Total",
        "Gap",
        "Below dp",
    ]
    yield _table(header, rows(), 3)


def _hub_bills(run: Run) -> Iterator[str]:
    bills = {
        (hub_run.case, stage, hub_run.model): (
            sum(hub.electricity_cost_per_day for hub in hubs.values()),
            sum(hub.gas_cost_per_day for hub in hubs.values()),
        )
        for hub_run in run.hub_runs
        for stage, hubs in enumerate(hub_run.hubs, start=1)
        if hubs
    }

    def line(own: tuple[float, float], off: tuple[float, float], exact: tuple[float, float] | None) -> list[str]:
        full, least = sum(off), sum(exact or ())
        saving = percent(1 - sum(own) / full) if own is not off and full else ""
        above = percent(sum(own) / least - 1) if least else ""
        return [*(f"{bill:,.2f}" for bill in (*own, sum(own))), saving, above]

    def rows() -> Rows:
        for name, own in paper.HUB_BILLS.items():
            yield "paper", "", name, *line(own, paper.HUB_BILLS["off"], None)
        for (case, stage, model), own in sorted(bills.items(), key=lambda item: item[0][:2]):
            exact = bills.get((case, stage, "exact")) if model == "linear" else None
            yield case, stage, model, *line(own, bills[case, stage, "off"], exact)

    if run.hub_runs:
        yield "## Hub bills"
        yield "All of a case's hubs together, in dollars a day: switched off, and in each hub model."
        yield _table(["Case", "Stage", "Hubs", "Electricity", "Gas", "Bill", "Below off", "Above exact"], rows(), 3)
        times = [
            (h.case, h.model, "solved" if h.hubs else "not solved", f"{h.seconds:.2f}")
            for h in run.hub_runs
            if h.model != "off"
        ]
        yield _table(["Case", "Hub model", "Outcome", "Seconds"], times, 3)


def _runtimes(run: Run) -> Iterator[str]:
    def rows() -> Rows:
        for solver, (_, seconds) in paper.MINLP_DP.items():
            yield "paper", "dp", f"its MINLP, {solver}", "solved", f"{seconds:.0f}", *[""] * 7
        yield "paper", "ipdh", "its MINLP", "not solved", NONE, *[""] * 7
        for name, times in (("its MILP, CPLEX", paper.MILP_SECONDS), ("the same with Benders", paper.BENDERS_SECONDS)):
            for scenario, seconds in times.items():
                yield "paper", scenario, name, "solved", f"{seconds:.0f}", *[""] * 7
        for r in run.results:
            assert r.model is not None
            s, size = r.seconds, r.model.size
            ending = "solved" if r.model.status == "optimal" else r.model.status.replace("_", " ")
            phases = (f"{spent:.1f}" for spent in (s.total, s.build, s.solve, s.verify))
            counts = (f"{size.constraints:,}", f"{size.binaries:,}") if size else (NONE, NONE)
            yield (
                r.case,
                r.scenario,
                variant(r),
                ending,
                *phases,
                f"{r.options['time_limit']:g}",
                *counts,
                r.model.rounds,
            )

    yield "## Runtimes"
    yield (
        "In seconds. A run that met its time limit is not solved, and its time says only how long it was given. "
        "The hubs are solved once beforehand, and timed above. *Solve* includes the search for a starting plan."
    )
    header = ["Case", "Scenario", "Formulation", "Outcome", "Total", "Build", "Solve", "Verify", "Limit"]
    yield _table([*header, "Rows", "Binaries", "Rounds"], rows(), 4)
