"""A ladder is some cases of growing size. The runs with one set of options climb it until one is not solved."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from hubplan.cases.grouping import grouped
from hubplan.harness.common.metrics import is_solved
from hubplan.harness.running.jobs import Job, JobOutcome, digest


def predecessors(ladder: Sequence[str], jobs: Sequence[Job]) -> dict[str, Job]:
    """By a job's key, the job that must be solved before it runs: another seed or repeat, or the case below.

    A job comes after its predecessor in the dictionary.
    """
    rungs = (job for job in jobs if job.kind == "solve" and job.case in ladder)
    rising = sorted(rungs, key=lambda job: (ladder.index(job.case), -job.time_limit))
    climbs = grouped(rising, lambda job: digest(job.options | {"seed": None, "time_limit": None}))
    return {job.key: before for climb in climbs.values() for before, job in pairwise(climb)}


def left_out(before: Mapping[str, Job], outcomes: Mapping[str, JobOutcome]) -> set[str]:
    """The keys of the jobs that come after one that has run, and was not solved."""
    keys: set[str] = set()
    for key, earlier in before.items():
        outcome = outcomes.get(earlier.key)
        if earlier.key in keys or (outcome and not is_solved(outcome.result)):
            keys.add(key)
    return keys
