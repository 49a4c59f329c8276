"""The sections of a plan's page that follow its map."""

from collections.abc import Iterable, Iterator

from hubplan.cases.grouping import grouped
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Built, Exact, Result
from hubplan.harness.common.formatting import assignments, money, qualified, significant, stage_name, words
from hubplan.harness.reporting import summary
from hubplan.harness.reporting.formats.document import (
    Block,
    BulletList,
    Details,
    Heading,
    Paragraph,
    PlanBlock,
    ReportTable,
    Subheading,
)
from hubplan.harness.reporting.sections import case_charts
from hubplan.harness.reporting.sections.hubs import bills, mean_day_note, switched_off
from hubplan.harness.reporting.sections.plan_opening import REDRAW

MOST_OPEN = 100
"""Of a plan with more investments, each stage's list is opened by a click."""
HOW_REASONS_ARE_FOUND = (
    "Each reason comes from running the plan without that one investment. The other investments, the switching and the "
    "generators' output stay as planned, but load that is cut off is switched to another supply where there is one."
)


def investments(case: Case | None, result: Result) -> Iterator[PlanBlock]:
    if not result.investments:
        return
    yield Heading("Investments and their reasons")
    explained = bool(case) or any(made.reason for made in result.investments)
    yield from [Paragraph(HOW_REASONS_ARE_FOUND)] * explained
    currency = result.currency or "dollars"
    header = ["What", "Why" * explained, qualified("As paid", currency), qualified("Present value", currency)]
    for stage, built in grouped(result.investments, lambda made: made.stage).items():
        rows = [(_what(made), _why(made) * explained, money(made.paid), money(made.cost)) for made in built]
        heading, table = stage_name(result.stages[stage - 1]), ReportTable("investments", header, rows, 2)
        if len(result.investments) > MOST_OPEN:
            yield Details(f"{heading}: {summary.work(built)}", [table])
        else:
            yield from (Subheading(heading), table)


def _what(made: Built) -> str:
    site = f"{words(made.kind)} {made.site} ({made.where})"
    return f"Replace {site}: type {made.replaces} by {made.type}" if made.replaces else f"New {site}: type {made.type}"


def _why(made: Built) -> str:
    return made.reason.message if made.reason else f"The time limit left no time to find the reason. {REDRAW}"


def switching(result: Result) -> Iterator[PlanBlock]:
    yield Heading("Switching")
    if not result.periods:  # An older result may lack the changes too.
        opened = ((stage, kind, names) for stage in result.stages for kind, names in stage.opened.items() if names)
        lines = [f"{stage_name(stage)} has these {kind}s open: {', '.join(names)}." for stage, kind, names in opened]
        yield BulletList(lines) if lines else Paragraph("The result lists no existing link as open.")
    elif lines := list(summary.switching(result)):
        yield Paragraph("These are the changes from today, and then from each stage to the next.")
        yield BulletList(lines)
        if (idle := result.stages[0].do_nothing) and not idle.switched_as_today:
            yield Paragraph("The case leaves loops closed today, so the first stage opens them.")
    else:
        yield Paragraph("Every existing link stays open or closed as it is today.")


def costs_and_limits(case: Case | None, result: Result, exact: Exact) -> Iterator[PlanBlock]:
    yield from (Heading("Costs"), ReportTable("costs", *summary.costs(result, exact, result.currency or "dollars")))
    if exact.extremes:
        yield Heading("Nearest to their limits")
        yield ReportTable("extremes", *summary.extremes(result, exact.extremes))
    if case:
        yield Details("Voltages and pressures along each path", [case_charts.profiles("plan", case, [result])])


def reliability(result: Result) -> Iterator[PlanBlock]:
    if not (indices := summary.reliability(result)):
        return
    yield Heading("Reliability")
    yield from map(Paragraph, summary.criteria_findings(result))
    yield ReportTable("reliability", *indices)
    yield Paragraph(
        "SAIFI is how often the average customer loses supply in a year, and SAIDI for how long in all. A fault leaves "
        "load unserved where switching cannot restore it at the peak, so that it waits for the repair."
    )
    header = ["Fault of feeder", "Opened to isolate it", "Tie closed to restore supply", "Unserved (kW)"]
    for stage in result.stages:
        if stage.reliability:
            faults = sorted(stage.reliability.n_minus_1, key=lambda fault: -fault.unserved_kw)
            rows = [(f.feeder, ", ".join(f.opened), ", ".join(f.closed), f"{f.unserved_kw:,.0f}") for f in faults]
            yield Details(f"{stage_name(stage)}: each fault (N-1)", [ReportTable("n-minus-1", header, rows, 3)])


def year(result: Result) -> Iterator[PlanBlock]:
    if tables := summary.year_tables(result):
        yield from (Heading("The whole year"), BulletList([*summary.year_findings(result)]))
        yield from (ReportTable(name, *data) for name, data in tables.items())


def hubs(case: Case | None, result: Result) -> Iterator[PlanBlock]:
    on = [stage.hubs for stage in result.stages]
    if result.scenario != "ipdh" or not any(on):
        return
    rows = [["hubs", *(len(stage) for stage in on)]]
    for label, stages in {"bills": on, **({"bills if switched off": switched_off(case)} if case else {})}.items():
        rows.append([label, *(money(sum(bills(stage.values()))) for stage in stages)])
    yield Heading("Energy hubs")
    yield Paragraph(
        "Each hub's owner runs it for the least bill, and the plan serves what it then imports. The bills are no part "
        f"of the plan's cost.{mean_day_note([case] if case else [])} {summary.HUBS_ARE_FREE}"
    )
    yield ReportTable("hubs", [f"{(result.currency or 'Dollars')} a day", *map(stage_name, result.stages)], rows, 1)
    if case:
        yield Details("Each hub's bill and dispatch", _figures(case_charts.hubs("plan", case, on)))


def loads(case: Case) -> Iterator[PlanBlock]:
    yield from (Heading("Loads and prices"), *_figures(case_charts.days("plan", case)))


def solver(case: Case | None, result: Result) -> Iterator[PlanBlock]:
    yield Heading("Solver details")
    notes = result.notes if result.exact else ()
    yield BulletList([summary.headline(result), *summary.conclusions(case, result), *notes])
    if result.deviations and (initial := result.initial_deviations):
        rows = (
            (words(quantity), *map(significant, (first.max, first.mean, last.max, last.mean)))
            for quantity, last in result.deviations.items()
            if last and (first := initial[quantity])
        )
        yield Paragraph("The deviations of the model solution from the exact state of this plan, in percent:")
        yield ReportTable("deviations", ["Quantity", "Largest at first", "Mean at first", "Largest", "Mean"], rows, 1)
    runs = {str(result.scenario): {f"{result.formulation} {result.method}": [result]}}
    yield from _figures(case_charts.convergence("plan", runs))
    left_out = ("one_year_check",) if result.seconds.year else ("one_year_check", "year")
    run = {
        "Options": assignments(result.options),
        "Seconds": [f"{phase} {spent:.1f}" for phase, spent in result.seconds if phase not in left_out],
        "Versions": [f"{name} {number}" for name, number in result.versions.items()],
    }
    yield BulletList([f"{label}: {', '.join(items)}" for label, items in run.items() if items])


def _figures(section: Iterable[Block]) -> list[Block]:
    """A section of a benchmark's report, without its heading and its words."""
    return [block for block in section if not isinstance(block, Heading | Paragraph)]
