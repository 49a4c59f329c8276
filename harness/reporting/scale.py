"""The section on how a solve scales with the size of its case."""

from collections.abc import Iterator, Sequence
from functools import partial

from hubplan.harness.charts.scale import against_size, sizes
from hubplan.harness.figures import money, percent, significant
from hubplan.harness.reporting.comparisons import NAMES
from hubplan.harness.reporting.document import Block, Heading, Picture, Table
from hubplan.harness.running.store import Run
from hubplan.harness.trials import Trial, Trials, cost_of, plans_a_second


def scale(run: Run, trials: Trials) -> Iterator[Block]:
    def row(trial: Trial) -> Sequence[object]:
        result, counts = trial.result, (f"{size:,}" for size in sizes(cases[trial.job.case]).values())
        times = (f"{trial.job.time_limit:g}", significant(trial.seconds_to()))
        proof = (money(cost_of(result)), percent(result.certified_gap if result else None))
        used = (significant(trial.megabytes), significant(plans_a_second(result)))
        return *trial.problem, trial.way, trial.ending, *counts, *times, *proof, *used

    cases, ran = run.manifest.cases, [trial for trial in trials.plain if trial.outcomes]
    axes = {axis: own for axis, names in run.manifest.scale.items() if (own := [t for t in ran if t.job.case in names])}
    if axes:
        yield Heading("Scale")
        caption = (
            "Time to first plan, cost, gap and memory against the size of the case. A line joins cases that are alike "
            "in the other two sizes. Cost and gap are those at the end of each run, whose limit is in the table."
        )
        yield Picture("scale", caption, partial(against_size, cases, axes))
        figures = ["Limit, s", "First plan, s", "Exact cost", "Gap", "Peak MB", "Plans priced a second"]
        yield Table("scale", [*NAMES, "Outcome", "Buses", "Stages", "Periods", *figures], map(row, ran), 4)
