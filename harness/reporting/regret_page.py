"""A regret run's report, and its summary for the terminal."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path

from hubplan.cases.wording import listed
from hubplan.formulations.core.result import Built, Result, relative_gap
from hubplan.formulations.core.result_tables import investment_rows
from hubplan.harness.common.formatting import NONE, assignments, money, percent, qualified, table
from hubplan.harness.common.metrics import gap_of, has_plan
from hubplan.harness.exporting.plan_tables import investment_columns
from hubplan.harness.exporting.spreadsheets import as_csv
from hubplan.harness.reporting.formats.document import (
    Block,
    BulletList,
    Heading,
    Page,
    Paragraph,
    ReportTable,
    plain,
    slug,
)
from hubplan.harness.reporting.formats.files import write_pages
from hubplan.harness.reporting.regret import Estimate, Regrets, Solve
from hubplan.harness.running.regret import FirstStage
from hubplan.harness.running.store import Run
from hubplan.harness.suites.futures import Future

TABLE = "regret.csv"
COLUMNS = "first_stage future probability status total lower_bound gap regret regret_low regret_high"
TOTALS = "first_stage expected_cost expected_cost_low worst_regret worst_regret_low worst_regret_high"
NAMING = "A first stage is named after the futures whose plans begin with it."
COST_CAPTION = "Cost{} of each first stage, with the later stages planned for each future (gap)"
REGRET_CAPTION = "Regret{}: that cost less the future's least (the range that the bounds leave)"
MOST_NAMED = 8


class RegretReport:
    def __init__(self, run: Run) -> None:
        self._regrets = regrets = Regrets(run)
        [self._case], self._futures = run.manifest.cases.values(), run.manifest.futures
        self._plans = {name: own.result for name, own in regrets.own.items() if own.result and has_plan(own.result)}
        self._currency = next((plan.currency for plan in self._plans.values()), None)
        self._title = f"Regret over {len(self._futures)} futures: {self._case.name}"
        self._title += f", {run.manifest.jobs[0].options['scenario']}"

    def summary(self) -> str:
        parts = [self._title]
        for caption, own in self._matrices():
            parts.append(f"{caption}\n{table([*map(plain, own.header)], own.rows, own.text_columns)}")
        return "\n\n".join([*parts, "\n".join(map(plain, self._findings()))])

    def tables(self) -> dict[str, tuple[list[dict[str, object]], list[str]]]:
        """The rows and the columns of each CSV file, by its name."""
        built = [{"future": name, **row} for name, plan in self._plans.items() for row in investment_rows(plan)]
        return {
            TABLE: ([*self._cell_rows()], COLUMNS.split()),
            "first-stages.csv": ([*self._total_rows()], TOTALS.split()),
            "investments.csv": (built, ["future", *investment_columns([self._case])]),
        }

    def write(self, folder: Path) -> Path:
        files = {file: as_csv(rows, columns) for file, (rows, columns) in self.tables().items()}
        files |= {self._plan_file(name): plan.to_json() for name, plan in self._plans.items()}
        return write_pages([Page("regret", self._title, [*self._blocks()])], files, folder)

    def _plan_file(self, future: str) -> str:
        return f"plans/{1 + [one.name for one in self._futures].index(future)}-{slug(future)}.json"

    def _findings(self) -> Iterator[str]:
        regrets = self._regrets
        if not regrets.complete:
            yield "Incomplete: some solves have not run. The same command resumes them."
        for name, own in regrets.own.items():
            if own.status == "infeasible":
                yield f"Future {name} is proved to have no feasible plan, so it is left out of the comparison."
            elif name not in self._plans:
                yield f"Future {name} has no plan of its own ({_status(own)}), so it adds no first stage."
        if not regrets.first_stages:
            return
        yield from self._choice("Least expected cost", regrets.expected_cost)
        yield from self._choice("Least worst regret", regrets.worst_regret)
        yield from self._common()
        if len(regrets.first_stages) > 1:
            yield f"{NAMING} Only these are compared: another first stage may do better than any of them."

    def _choice(self, title: str, measure: Callable[[FirstStage], Estimate]) -> Iterator[str]:
        if (choice := self._regrets.least(measure)) is None:
            yield f"{title}: none, as no first stage has a plan in every future."
            return
        found = f"the first stage of {choice.first.name}, at {_ranged(choice.estimate, self._currency)}"
        if choice.rivals:
            rivals = " or of ".join(rival.name for rival in choice.rivals)
            proof = f"This is not proved: within the bounds, the first stage of {rivals} may be better."
        elif len(self._regrets.first_stages) > 1:
            proof = "The bounds prove that none of the others is better."
        else:
            proof = "It is the only one."
        yield f"{title}: {found}. {proof} Its plan is {self._plan_file(choice.first.futures[0])}."

    def _common(self) -> Iterator[str]:
        if len(self._plans) < 2:
            return
        always, at_some_time = list[str](), list[str]()
        for site, made in self._sites().items():
            if len(made) == len(self._plans) and len({one.type for one in made.values()}) == 1:
                stages, kind = sorted({one.stage for one in made.values()}), next(iter(made.values())).type
                text = f"{site} ({kind}, stage {' or '.join(map(str, stages))})"
                (always if len(stages) == 1 else at_some_time).append(text)
        plans = "both plans" if len(self._plans) == 2 else f"all {len(self._plans)} plans"
        yield f"Common to {plans}: {listed(always, MOST_NAMED) or 'nothing'}."
        if at_some_time:
            yield f"In {plans}, but in different stages: {listed(at_some_time, MOST_NAMED)}."

    def _sites(self) -> dict[str, dict[str, Built]]:
        """What each future's own plan builds at each site. Sites on which the plans agree come first."""
        sites: dict[str, dict[str, Built]] = {}
        for name, plan in self._plans.items():
            for made in plan.investments:
                sites.setdefault(f"{made.kind.replace('_', ' ')} {made.site}", {})[name] = made

        def order(site: str) -> tuple[int, int, int]:
            made = sites[site].values()
            return -len(made), len({(one.type, one.stage) for one in made}), min(one.stage for one in made)

        return {site: sites[site] for site in sorted(sites, key=order)}

    def _matrices(self) -> Iterator[tuple[str, ReportTable]]:
        """The costs and the regrets, with their captions."""
        regrets, unit = self._regrets, f" in {self._currency}" * bool(self._currency)

        def cell(first: FirstStage, future: Future, text: str) -> str:
            solve = regrets.solve(first, future)
            return text if has_plan(solve.result) else _status(solve)

        costs, ranges = [], []
        for first in regrets.first_stages:
            own = (cell(first, future, _with_gap(regrets.cost(first, future))) for future in regrets.futures)
            costs.append([first.name, *own, _with_gap(regrets.expected_cost(first))])
            own = (cell(first, future, _ranged(regrets.regret(first, future))) for future in regrets.futures)
            ranges.append([first.name, *own, _ranged(regrets.worst_regret(first))])
        header = ["First stage of", *(f"{future.name} ({percent(future.probability)})" for future in regrets.futures)]
        if costs:
            yield COST_CAPTION.format(unit), ReportTable("regret-costs", [*header, "Expected"], costs, 1)
            yield REGRET_CAPTION.format(unit), ReportTable("regret-regrets", [*header, "Worst"], ranges, 1)

    def _blocks(self) -> Iterator[Block]:
        regrets = self._regrets
        yield from (Heading("Findings"), BulletList([*self._findings()]), Heading("Futures"))
        header = ["Future", "Overrides", "Status", "Probability", qualified("Its own plan", self._currency), "Gap"]
        yield ReportTable("regret-futures", header, map(self._future_row, self._futures), 3)
        for heading, (caption, matrix) in zip(("Cost", "Regret"), self._matrices(), strict=False):
            yield from (Heading(heading), Paragraph(f"{caption}."), matrix)
        if sites := self._sites():
            yield Heading("Investments")
            yield Paragraph("What each future's own plan builds. Plans that cost the same within the gap may differ.")
            rows = (
                [site, *(_dated(made.get(name), plan) for name, plan in self._plans.items())]
                for site, made in sites.items()
            )
            yield ReportTable("regret-investments", ["Site", *self._plans], rows, 1 + len(self._plans))
        solves = {f"Future {name}": own for name, own in regrets.own.items()}
        solves |= {
            f"The first stage of {first.name} in future {future.name}": regrets.solve(first, future)
            for first in regrets.first_stages
            for future in regrets.futures
        }
        failed = {name: own.result.notes for name, own in solves.items() if own.result and not has_plan(own.result)}
        sentences = {name: [f"{note.removesuffix('.')}." for note in notes] for name, notes in failed.items() if notes}
        if reasons := [f"{name}: {' '.join(own)}" for name, own in sentences.items()]:
            yield from (Heading("Why there is no plan"), BulletList(reasons))

    def _future_row(self, future: Future) -> list[str]:
        own, overrides = self._regrets.own[future.name], ", ".join(assignments(future.overrides)) or NONE
        numbers = percent(future.probability), money(_finite(own.cost)), percent(gap_of(own.result))
        return [future.name, overrides, _status(own), *numbers]

    def _cell_rows(self) -> Iterator[dict[str, object]]:
        regrets = self._regrets
        for first in regrets.first_stages:
            for future in regrets.futures:
                cost, regret = regrets.cost(first, future), regrets.regret(first, future)
                numbers = cost.value, cost.low, _gap(cost), regret.value, regret.low, regret.high
                names = first.name, future.name, future.probability, regrets.solve(first, future).status
                yield dict(zip(COLUMNS.split(), [*names, *map(_finite, numbers)], strict=True))

    def _total_rows(self) -> Iterator[dict[str, object]]:
        for first in self._regrets.first_stages:
            cost, regret = self._regrets.expected_cost(first), self._regrets.worst_regret(first)
            numbers = cost.value, cost.low, regret.value, regret.low, regret.high
            yield dict(zip(TOTALS.split(), [first.name, *map(_finite, numbers)], strict=True))


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _gap(cost: Estimate) -> float:
    return relative_gap(cost.value, cost.low) if math.isfinite(cost.value) else math.inf


def _status(solve: Solve) -> str:
    return "no plan found" if solve.status in ("no_solution", "rejected") else solve.status


def _without_value(estimate: Estimate) -> str:
    return "infeasible" if math.isinf(estimate.low) else "unknown"


def _with_gap(cost: Estimate) -> str:
    return f"{money(cost.value)} ({_gap(cost):.2%})" if math.isfinite(cost.value) else _without_value(cost)


def _ranged(estimate: Estimate, currency: str | None = None) -> str:
    if math.isinf(estimate.value):
        return _without_value(estimate)
    low, high = money(estimate.low), money(estimate.high)
    return qualified(money(estimate.value, currency), None if low == high else f"{low} to {high}")


def _dated(made: Built | None, plan: Result) -> str:
    return qualified(f"{made.type} in stage {made.stage}", plan.stages[made.stage - 1].years) if made else NONE
