"""The start of a plan's page: its standing, what it builds, when and for how much, and what fails without it."""

import math
from collections.abc import Iterator
from itertools import groupby

from hubplan.cases.horizon import budgets
from hubplan.cases.schema import Case
from hubplan.cases.wording import counted
from hubplan.formulations.checkpoints import CHECKPOINT
from hubplan.formulations.core.result import Exact, Result
from hubplan.harness.common.formatting import amount, money, percent, stage_name
from hubplan.harness.common.metrics import cost_of
from hubplan.harness.reporting import summary
from hubplan.harness.reporting.formats.document import (
    BulletList,
    Details,
    Heading,
    Paragraph,
    PlanBlock,
    ReportTable,
    Subheading,
    Verdict,
)

MOST_LISTED, MOST_NAMED = 8, 3
REDRAW = "Run hubplan report on this page's folder to add it."
BROKEN = {"budget": "the budget", **dict.fromkeys(summary.CRITERIA_KINDS, "the reliability criteria")}
SCENARIOS = {
    "dp": "The plan leaves out gas-fired generators, and has the energy hubs switched off.",
    "cpd": "The plan has the energy hubs switched off.",
}


def title(case: Case | None, result: Result) -> str:
    if case and (first := case.horizon.start_year):
        last = first + case.horizon.stages * case.horizon.years_per_stage - 1
        return f"Investment plan for {result.case}, {first}" + f"–{last}" * (last > first)
    return f"Investment plan for {result.case}"


def verdict(case: Case | None, result: Result) -> Verdict:
    limits = "the limits" + " and the budget" * bool(case and budgets(case.horizon))
    limits += " and the reliability criteria" * bool(result.criteria)
    held = " with the investments that were held" * result.fixed
    if result.status == "infeasible":
        return Verdict("bad", "No plan exists.", f"It is proved that no plan{held} can keep {limits}.")
    if result.status == "error":
        return Verdict("bad", "There is no plan.", "The solver failed. That does not show that no plan exists.")
    if result.status == "no_solution":
        if result.exact or not result.model:
            return Verdict("bad", "This plan is not verified.", "Its check was not finished, so it may break limits.")
        return Verdict("bad", "No plan was found.", "That does not show that none exists.")
    if result.status == "rejected":
        kinds = [violation.kind for violation in result.exact.violations] if result.exact else []
        broken = " and ".join(dict.fromkeys(BROKEN.get(kind, "the network's limits") for kind in kinds))
        text = f"It breaks {broken or limits}, with {counted(len(kinds), 'violation')}."
        return Verdict("bad", "This plan does not work as it stands.", text)
    keeps = f"This plan keeps {limits} in every stage"
    unchecked = bool(case and case.series) and not any(stage.year for stage in result.stages)
    scope = " It is checked in the typical days and stress cases only, not in the whole year." * unchecked
    if result.certified_gap is None:
        why = "No lower bound on the cost was proved" if result.model else "It was checked, and not optimised"
        why = "It was saved while the search still ran" if result.model and result.model.status == CHECKPOINT else why
        return Verdict("caution", f"{keeps}, but is not proved to be the cheapest.", f"{why}.{scope}")
    most = amount(max(math.ceil((cost_of(result) or 0.0) - (result.lower_bound or 0.0)), 1), result.currency)
    share = percent(max(result.certified_gap, 1e-4))
    room = f"No other plan{held} can save more than {most}, or {share} of its total cost."
    if result.status == "certified":
        return Verdict("caution" if unchecked else "good", f"{keeps}.", room + scope)
    return Verdict("caution", f"{keeps}, but is not proved to be the cheapest.", room + scope)


def opening(case: Case | None, result: Result) -> Iterator[PlanBlock]:
    if not (exact := result.exact):
        yield from (Heading("What was found"), BulletList([*result.notes] or ["Nothing more is known."]))
        yield from map(Paragraph, summary.conditions(result))
        return
    yield Heading("What to build")
    yield from _spending(case, result, exact)
    has = {"dp": case and (case.generators or case.hubs), "cpd": case and case.hubs}
    scenario = [SCENARIOS[result.scenario]] if has.get(result.scenario) else []
    if conditions := [*scenario, *summary.conditions(result)]:
        yield Paragraph(" ".join(conditions))
    if messages := [violation.message for violation in exact.violations]:
        yield from (Subheading("Where this plan fails"), BulletList(messages[:MOST_LISTED]))
        if more := messages[MOST_LISTED:]:
            yield Details(f"{len(more):,} more", [BulletList(more)])
    if case or all(stage.do_nothing for stage in result.stages):
        yield from (Heading("If nothing is done"), *_do_nothing(result, exact))


def _spending(case: Case | None, result: Result, exact: Exact) -> Iterator[PlanBlock]:
    currency, limits = result.currency, budgets(case.horizon) if case else None
    paid, invested = summary.paid(result.investments), sum(made.cost for made in result.investments)
    if result.investments:
        spent = f"{amount(paid, currency)} as paid, or " * (paid is not None)
        built = f"The plan makes {counted(len(result.investments), 'investment')}"
        yield Paragraph(f"{built}, for {spent}{amount(invested, currency)} in present value.", strong=True)
        header, rows, _ = summary.investments_by_stage(result, currency or "dollars", MOST_NAMED)
        if case and not case.horizon.start_year:
            rows = [*([_with_years(case, stage), *row[1:]] for stage, row in enumerate(rows[:-1])), rows[-1]]
        if limits:
            header, rows = (
                [*header, "Budget"],
                [[*r, money(b)] for r, b in zip(rows, [*limits, sum(limits)], strict=True)],
            )
        yield ReportTable("totals", header, rows, 2)
    else:
        yield Paragraph("The plan builds nothing.", strong=True)
    sentences = []
    if exact.total is not None:
        parts = "the network's losses" if exact.energy is None else "the energy that is bought"
        parts += ", less what the investments are still worth at the end" * bool(exact.residual_value)
        sentences.append(f"With {parts}, its total cost is {amount(exact.total, currency)} in present value.")
    if case:
        horizon = case.horizon
        stages = f"A stage lasts {counted(horizon.years_per_stage, 'year')}, and its investments are paid at its start."
        start = f"the start of {horizon.start_year or 'the first stage'}"
        sentences += [stages, f"Present values are discounted to {start} at {100 * horizon.discount_rate:g}% a year."]
    yield Paragraph(" ".join(sentences))


def _with_years(case: Case, stage: int) -> str:
    """Counted from the start, for a case that gives no calendar years."""
    first, last = stage * case.horizon.years_per_stage + 1, (stage + 1) * case.horizon.years_per_stage
    return f"Stage {stage + 1} ({f'year {first}' if first == last else f'years {first}–{last}'})"


def _do_nothing(result: Result, exact: Exact) -> Iterator[PlanBlock]:
    stages = [(stage, stage.do_nothing) for stage in result.stages if stage.do_nothing]
    if not stages:
        yield Paragraph(f"The time limit left no time to work this out. {REDRAW}")
        return
    items = []
    for text, group in groupby(stages, lambda pair: "; ".join(own.message for own in pair[1].failures)):
        names = [stage_name(stage) for stage, _ in group]
        items.append(f"{' to '.join(dict.fromkeys((names[0], names[-1])))}: {text or 'no limit breaks'}.")
    shown = items if len(items) <= MOST_LISTED // 2 + 1 else [*items[: MOST_LISTED // 2], items[-1]]
    yield BulletList(shown)
    if shown != items:
        yield Details("Every stage", [BulletList(items)])
    idle = [own.losses for _, own in stages if own.losses is not None and not own.failures]
    if len(idle) == len(stages) and exact.losses is not None and round(sum(idle)) != round(exact.losses):
        without, planned = (amount(losses, result.currency) for losses in (sum(idle), exact.losses))
        yield Paragraph(f"The losses would cost {without} in present value, against {planned} with the plan.")
    switching = "its switches as they are today"
    if not stages[0][1].switched_as_today:
        switching = "the open points of the plan's first stage, as the case leaves loops closed"
    running = result.scenario != "dp" and any(stage.hubs or stage.generators for stage in result.stages)
    others = " Any hubs and existing generators run as in the plan." * running
    scope = " It is not run through the whole year." * any(stage.year for stage in result.stages)
    yield Paragraph(f"This is the existing network under each stage's load, with {switching}.{others}{scope}")
