"""A suite's targets, each compared with what its runs measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from hubplan.formulations.inputs.options import Options
from hubplan.harness.common.formatting import money, percent, significant
from hubplan.harness.common.metrics import cost_of, gap_after
from hubplan.harness.reporting.cells import Cells, CellSummary
from hubplan.harness.reporting.formats.document import Block, Heading, Paragraph, ReportTable
from hubplan.harness.reporting.ranking import SpeedUp
from hubplan.harness.suites.suite import Target

UNITS = dict.fromkeys(("certified", "first-plan", "reached", "year-check"), " s")
UNITS |= {"gap": "%", "speed-up": "×", "memory": " MB", "growth": "×"}
LEVELS = ("must", "aim")


@dataclass(frozen=True)
class Measurement:
    """`value` is in the target's unit, or None if there is none. `text` is a format string that receives it."""

    value: float | None
    text: str = "{}"


def targets(cells: Cells) -> Iterator[Block]:
    if cells.manifest.targets:
        yield Heading("Targets")
        yield Paragraph(
            "Times count the hubs, building and verifying. Of repeats, a time is the median, and any other value "
            "the worst. Of seeds, every value is the worst. Speed-ups are between runs with the same start, gap and "
            "threads."
        )
        rows = (
            _row(cells.by_seed, target, scenario) for target in cells.manifest.targets for scenario in target.scenario
        )
        yield ReportTable("targets", ["Target", "Case", "Scenario", "Meets", "Measured", "Must", "Aim"], rows, 4)


def _row(cells: Cells, target: Target, scenario: str) -> Sequence[str]:
    unit, sign = "×" if "case" in target.over else UNITS[target.measure], _sign(target)
    met, measured, wanted = "neither", [], []
    for level in LEVELS:
        tolerance, limit = target.tolerance(level), getattr(target, level)
        found = _worst(cells, target, scenario, level)
        if found.value is not None and sign * found.value <= sign * limit:
            met = level
        near = f"{percent(tolerance)}: " * (target.measure == "reached" and target.tolerance("aim") != target.within)
        measured.append(near + found.text.format(significant(found.value) + unit))
        by = target.seconds(level) if target.measure == "gap" else None
        wanted.append(near + significant(limit) + unit + ("" if by is None else f" in {by:.0f} s"))
    return _name(target), target.case, scenario, met, "; ".join(dict.fromkeys(measured)), *wanted


def _sign(target: Target) -> int:
    """The factor that makes a lower value the better one."""
    return -1 if target.measure == "speed-up" else 1


def _name(target: Target) -> str:
    name = {
        "certified": "time to certify",
        "first-plan": "time to first plan",
        "reached": f"time to reach {money(target.cost)}",
        "gap": "certified gap",
        "speed-up": f"speed-up over {' '.join(target.over.values())}",
        "memory": "peak memory",
        "year-check": "time to check a stage against the year",
        "growth": f"building and verifying {target.copies} copies",
    }[target.measure]
    name += f" over that of {target.over['case']}" if "case" in target.over else ""
    return name + f", {len(target.seeds)} seeds" * (len(target.seeds) > 1)


def _growth(cells: Cells, target: Target, scenario: str) -> Measurement:
    for job, outcome in cells.run.of_kind("growth"):
        alike = (job.case, job.options["scenario"], job.copies) == (target.case, scenario, target.copies)
        if alike and outcome and (found := outcome.growth):
            return Measurement(max(found.time, found.memory), f"time {found.time:.1f}×, memory {found.memory:.1f}×")
    return Measurement(None, "not measured")


def _worst(cells: Cells, target: Target, scenario: str, level: str) -> Measurement:
    if target.measure == "growth":
        return _growth(cells, target, scenario)
    each = [_measured(cells, target, scenario, seed, level) for seed in target.seeds]
    worst = max(each, key=lambda found: math.inf if found.value is None else _sign(target) * found.value)
    if worst.value is None and len(each) > 1:
        return Measurement(None, f"{sum(found.value is not None for found in each)} of {len(each)} seeds")
    return worst


def _measured(cells: Cells, target: Target, scenario: str, seed: int, level: str) -> Measurement:
    own = _find(cells, target.case, scenario, seed)
    if own is None or own.result is None:
        return Measurement(None, own.ending if own else "not run")
    gap, after = own.result.certified_gap, f"after {own.seconds:.0f} s"
    if "case" in target.over:
        return _ratio(target, own, _find(cells, target.over["case"], scenario, seed))
    if target.measure == "reached":
        seconds, best = own.seconds_to((1 + target.tolerance(level)) * target.cost), cost_of(own.result)
        missed = f"not reached {after}" + f", at {money(best)}" * (best is not None)
        return Measurement(None, missed) if seconds is None else Measurement(seconds)
    if target.measure == "first-plan":
        return Measurement(None, f"no plan {after}") if (seconds := own.seconds_to()) is None else Measurement(seconds)
    if target.measure == "gap":
        if (by := target.seconds(level)) is not None and by < max(own.times):
            gaps, after = [gap_after(result, by) for result in own.results], f"after {by:.0f} s"
            gap = None if None in gaps else max(filter(None, gaps), default=0.0)
        return Measurement(None, f"no gap known {after}") if gap is None else Measurement(100 * gap, f"{{}} {after}")
    if target.measure == "memory":
        return Measurement(own.peak_megabytes)
    if target.measure == "year-check":
        return _year_check(own)
    if own.result.status != "certified" or not own.solved:
        return Measurement(None, f"gap {percent(gap)} {after}")
    if target.measure == "certified":
        return Measurement(own.seconds, f"{own.timing} s")
    other = _find(cells, target.case, scenario, seed, **{str(key): value for key, value in target.over.items()})
    found = SpeedUp.of(own, other)
    return Measurement(found.ratio, str(found)) if found else Measurement(None, "nothing to compare with")


def _year_check(cell: CellSummary) -> Measurement:
    checked = [(result, year) for result in cell.results for stage in result.stages[:1] if (year := stage.year)]
    if len(checked) < len(cell.results):
        return Measurement(None, "no plan was checked against a year")
    seconds = median(result.seconds.one_year_check / len(result.stages) for result, _ in checked)
    return Measurement(seconds, f"{{}} for {checked[0][1].steps:,} steps")


def _ratio(target: Target, own: CellSummary, other: CellSummary | None) -> Measurement:
    if other and other.result:
        above, below = (c.peak_megabytes if target.measure == "memory" else c.seconds_to() for c in (own, other))
        if above is not None and below:
            parts = f"{significant(above)} / {significant(below)}{UNITS[target.measure]}"
            return Measurement(above / below, f"{{}} ({parts})")
    return Measurement(None, "nothing to compare")


def _find(cells: Cells, case: str, scenario: str, seed: int, **changed: str) -> CellSummary | None:
    """The cell whose options are the defaults except for these, whatever its time limit. A suite has two defaults
    for the method: `auto`, and `benders` where a run names none.
    """
    defaults = Options().model_dump(exclude={"time_limit"}) | {"scenario": scenario, "seed": seed}
    wanted = (defaults | {"method": method} | changed for method in ("auto", "benders"))
    alike = (
        c for own in wanted for c in cells if all(c.job.options.get(key, value) == value for key, value in own.items())
    )
    return next((cell for cell in alike if cell.job.case == case), None)
