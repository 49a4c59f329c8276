"""A suite's targets, each held against what its runs measured."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from hubplan.formulations.options import Options
from hubplan.formulations.result import Result
from hubplan.harness.figures import money, percent, significant
from hubplan.harness.runner import Run
from hubplan.harness.suite import Target

WITHIN = 0.001
"""A cost counts as reached by a plan that is no more than this share above it."""
UNITS = {"certified": " s", "reached": " s", "gap": "%", "speed-up": "×", "memory": " MB", "growth": "×"}


@dataclass(frozen=True)
class Measured:
    """`figure` is in the target's unit, and None if there is none to meet it with."""

    figure: float | None
    text: str = "{}"


def target_rows(run: Run) -> Iterator[Sequence[str]]:
    for target in run.suite.targets:
        unit, sign = UNITS[target.measure], -1 if target.measure == "speed-up" else 1
        for scenario in target.scenario:
            found = _measured(run, target, scenario)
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


def _measured(run: Run, target: Target, scenario: str) -> Measured:
    if (own := _find(run, target.case, scenario)) is None:
        return Measured(None, "not run")
    hubs = sum(h.seconds for h in run.hub_runs if (h.case, h.model, "ipdh") == (own.case, Options.hub_model, scenario))
    seconds = own.seconds.total + hubs
    ending = f"gap {percent(own.certified_gap)} after {seconds:.0f} s"
    if target.measure == "reached":
        times = [m.seconds + hubs for m in own.history if m.cost is not None and m.cost <= (1 + WITHIN) * target.cost]
        return Measured(times[0]) if times else Measured(None, f"not in {seconds:.0f} s")
    if target.measure == "gap":
        return Measured(None if own.certified_gap is None else 100 * own.certified_gap, f"{{}} after {seconds:.0f} s")
    if target.measure == "memory":
        return Measured(run.peak_megabytes[run.results.index(own)])
    if target.measure == "growth":
        if (found := run.growths.get((own.case, scenario))) is None:
            return Measured(None, "not run")
        return Measured(max(found.time, found.memory), f"time {found.time:.1f}×, memory {found.memory:.1f}×")
    if own.status != "certified":
        return Measured(None, ending)
    if target.measure == "certified":
        return Measured(seconds)
    other = _find(run, target.case, scenario, **{str(key): value for key, value in target.over.items()})
    if other is None or other.model is None or other.model.status not in ("optimal", "time_limit"):
        return Measured(None, "nothing to compare with")
    return Measured((other.seconds.total + hubs) / seconds, "{}" if other.status == "certified" else "at least {}")


def _find(run: Run, case: str, scenario: str, **changed: str) -> Result | None:
    """The run with the default options but for these, whatever its time limit."""
    wanted = asdict(Options()) | changed | {"scenario": scenario, "time_limit": None}
    return next((r for r in run.results if r.case == case and r.options | {"time_limit": None} == wanted), None)
