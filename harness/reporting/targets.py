"""A suite's targets, each held against what its runs measured."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from statistics import median

from hubplan.formulations.options import Options
from hubplan.harness.figures import money, percent, significant
from hubplan.harness.reporting.document import Block, Heading, Prose, Table
from hubplan.harness.running.store import Run
from hubplan.harness.suite import Target
from hubplan.harness.trials import SpeedUp, Trial, Trials

WITHIN = 0.001
"""A cost counts as reached by a plan that is no more than this share above it."""
UNITS = {"certified": " s", "reached": " s", "gap": "%", "speed-up": "×", "memory": " MB", "growth": "×"}


@dataclass(frozen=True)
class Measured:
    """`figure` is in the target's unit, and None if there is none to meet it with."""

    figure: float | None
    text: str = "{}"


def targets(run: Run, trials: Trials) -> Iterator[Block]:
    if run.manifest.targets:
        yield Heading("Targets")
        yield Prose(
            "Times count the hubs, building and verifying. Of repeats, a time is the median, and any other figure "
            "the worst. Speed-ups are between runs with the same start, gap and threads."
        )
        yield Table(
            "targets", ["Target", "Case", "Scenario", "Meets", "Measured", "Must", "Aim"], _rows(run, trials), 4
        )


def _rows(run: Run, trials: Trials) -> Iterator[Sequence[str]]:
    for target in run.manifest.targets:
        unit, sign = UNITS[target.measure], -1 if target.measure == "speed-up" else 1
        for scenario in target.scenario:
            found = _grown(run, target, scenario) if target.measure == "growth" else _measured(trials, target, scenario)
            met = [
                n
                for n in ("aim", "must")
                if found.figure is not None and sign * found.figure <= sign * getattr(target, n)
            ]
            figures = (significant(figure) + unit for figure in (found.figure, target.must, target.aim))
            yield _name(target), target.case, scenario, (*met, "neither")[0], found.text.format(next(figures)), *figures


def _name(target: Target) -> str:
    return {
        "certified": "time to certify",
        "reached": f"time to reach {money(target.cost)}",
        "gap": "certified gap",
        "speed-up": f"speed-up over {' '.join(target.over.values())}",
        "memory": "peak memory",
        "growth": f"building and verifying {target.copies} copies",
    }[target.measure]


def _grown(run: Run, target: Target, scenario: str) -> Measured:
    for job, outcome in run.of_kind("growth"):
        alike = (job.case, job.options["scenario"], job.copies) == (target.case, scenario, target.copies)
        if alike and outcome and (found := outcome.growth):
            return Measured(max(found.time, found.memory), f"time {found.time:.1f}×, memory {found.memory:.1f}×")
    return Measured(None, "not measured")


def _measured(trials: Trials, target: Target, scenario: str) -> Measured:
    own = _find(trials, target.case, scenario)
    if own is None or own.result is None:
        return Measured(None, own.ending if own else "not run")
    gap, after = own.result.certified_gap, f"after {own.seconds:.0f} s"
    if target.measure == "reached":
        most = (1 + WITHIN) * target.cost
        times = [[m.seconds for m in r.history if m.cost is not None and m.cost <= most] for r in own.results]
        return Measured(median(map(min, times))) if all(times) else Measured(None, f"not reached {after}")
    if target.measure == "gap":
        return Measured(None if gap is None else 100 * gap, f"{{}} {after}")
    if target.measure == "memory":
        return Measured(max(outcome.peak_megabytes or 0 for outcome in own.outcomes))
    if own.result.status != "certified" or not own.solved:
        return Measured(None, f"gap {percent(gap)} {after}")
    if target.measure == "certified":
        return Measured(own.seconds, f"{own.timing} s")
    other = _find(trials, target.case, scenario, **{str(key): value for key, value in target.over.items()})
    found = SpeedUp.of(own, other)
    return Measured(found.ratio, str(found)) if found else Measured(None, "nothing to compare with")


def _find(trials: Trials, case: str, scenario: str, **changed: str) -> Trial | None:
    """The run with the default options but for these, whatever its time limit."""
    wanted = asdict(Options()) | changed | {"scenario": scenario}
    del wanted["time_limit"]
    alike = (t for t in trials if all(t.job.options.get(key, value) == value for key, value in wanted.items()))
    return next((trial for trial in alike if trial.job.case == case), None)
