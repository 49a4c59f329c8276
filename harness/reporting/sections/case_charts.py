"""The sections that show one case and its plans, in a benchmark's report and on a single plan's page."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pkgutil import resolve_name

from hubplan.cases.schema import Case
from hubplan.formulations.core.result import HubOperation, Result
from hubplan.harness.reporting.formats.document import Block, Chart, Drawing, Heading, Paragraph
from hubplan.harness.reporting.sections.hubs import each_hub, mean_day_note, switched_off
from hubplan.harness.reporting.summary import HUBS_ARE_FREE

HUBS_PER_CHART = 12


def _chart(name: str, *arguments: object) -> Callable[[], Drawing]:
    """Charts are imported when one is drawn, so a page with no time left for figures does not wait for Matplotlib."""
    return lambda: resolve_name(f"hubplan.harness.reporting.charts.{name}")(*arguments)


def networks(name: str, case: Case, results: Sequence[Result]) -> Iterator[Block]:
    """`name` is the prefix of each chart's file. Every result must have a plan."""
    if not results:
        return
    yield Heading("Networks")
    for stage in range(case.horizon.stages):
        caption = f"The networks in stage {stage + 1}. A new type is named, except on the links of a large map."
        yield Chart(f"{name}-map-{stage + 1}", caption, _chart("maps:stage_map", case, results, stage))
    yield from (Heading("Voltages and pressures"), profiles(name, case, results))


def profiles(name: str, case: Case, results: Sequence[Result]) -> Chart:
    caption = (
        "Exact voltages and pressures against their limits. Each line follows a path from its source, through every "
        f"node's lowest value of {'any' if case.days else 'the'} day. A dash marks its highest, except in a large case."
    )
    if case.renewables:
        caption += (
            " A dotted line joins the highest voltages. Except in a large case, an arrowhead on it marks a feeder "
            "whose power flows toward the substation at some time."
        )
    return Chart(f"{name}-levels", caption, _chart("profiles:profiles", case, results))


def convergence(name: str, runs: Mapping[str, Mapping[str, Sequence[Result]]]) -> Iterator[Block]:
    """`runs` holds the results of every repeat, by scenario and approach."""
    if any(result.history for approaches in runs.values() for results in approaches.values() for result in results):
        yield Heading("Bound and best plan over time")
        caption = (
            "Each run's best cost from above, and its bound from below. A formulation that certifies nothing shows "
            "its model's values. Every repeat is drawn."
        )
        yield Chart(f"{name}-history", caption, _chart("speed:histories", runs))


def hubs(name: str, case: Case, on: Sequence[Mapping[str, HubOperation]]) -> Iterator[Block]:
    if not any(on):
        return
    off, currency = switched_off(case), case.horizon.currency
    yield Heading("Each hub's bill and dispatch")
    yield Paragraph(f"Bills are in {currency or 'dollars'} a day.{mean_day_note([case])} {HUBS_ARE_FREE}")
    yield each_hub(f"{name}-hubs", off, on)
    yield Chart(f"{name}-bills", "Each hub's daily bills, switched off and on.", _chart("hubs:bills", case, off, on))
    for stage, operations in enumerate(on):
        names = list(operations)
        for first in range(0, len(names), HUBS_PER_CHART):
            some = {hub: operations[hub] for hub in names[first : first + HUBS_PER_CHART]}
            caption = f"How each hub serves its electric load in stage {stage + 1}, and the gas that it imports."
            part = f"-{first // HUBS_PER_CHART + 1}" * bool(first)
            yield Chart(f"{name}-dispatch-{stage + 1}{part}", caption, _chart("hubs:dispatch", case, stage, some))


def days(name: str, case: Case) -> Iterator[Block]:
    yield Heading("Loads and prices")
    if case.days or case.loads or case.gas_loads or case.renewables:
        caption = (
            "The shapes that most power follows, each stage's load less its renewables with the hubs off, and the "
            "prices." + " A typical day is labelled with its days a year." * bool(case.days)
        )
        yield Chart(f"{name}-day", caption, _chart("days:shapes_and_net_load", case))
    else:
        yield Chart(f"{name}-day", "The typical day's load factors and prices.", _chart("days:loads_and_prices", case))
