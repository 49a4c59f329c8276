"""SAIFI, SAIDI and the energy not supplied, with one feeder failing at a time, and the N-1 table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hubplan.cases.assets import Link
from hubplan.cases.periods import Array, weighted_hours
from hubplan.cases.problem import Problem
from hubplan.cases.schema import Case
from hubplan.formulations.core.forest import spanning_forest
from hubplan.formulations.core.plan import Plan
from hubplan.formulations.core.result import Criteria, FeederFault, Reliability, StageResult, Violation
from hubplan.formulations.powerflow.limits import TOLERANCE
from hubplan.formulations.reliability.peak_flows import PeakFlows
from hubplan.formulations.reliability.restoration import Outage, Restoration


def has_failure_rates(case: Case) -> bool:
    return any(spec.failures_per_km_year is not None for spec in case.feeder_types)


@dataclass(frozen=True, eq=False)
class StageFaults:
    """`unserved_kw` is by outage."""

    outages: list[Outage]
    unserved_kw: list[float]
    saifi: float | None
    saidi_hours: float | None
    eens_mwh: float | None
    peak_period: str

    def record(self, feeders: Sequence[Link[Any]]) -> Reliability:
        rows = {
            link: FeederFault(
                feeder=link.name,
                restored_by=outage.closed[0].name if outage.closed else None,
                unserved_kw=unserved,
                opened=tuple(own.name for own in outage.opened),
                closed=tuple(own.name for own in outage.closed),
            )
            for outage, unserved in zip(self.outages, self.unserved_kw, strict=True)
            for link in outage.faulted
        }
        return Reliability(
            saifi=self.saifi,
            saidi_hours=self.saidi_hours,
            eens_mwh=self.eens_mwh,
            peak_period=self.peak_period,
            n_minus_1=tuple(rows[link] for link in feeders if link in rows),
        )


class FaultStudy:
    """Of one stage, for any plans that have the set points of `plan`."""

    def __init__(self, problem: Problem, stage: int, plan: Plan) -> None:
        case, self._problem, self._stage = problem.case, problem, stage
        self.flows = flows = PeakFlows(problem, stage, plan.set_points[stage])
        hours = weighted_hours(case)
        customers = [bus.customers * (bus.first_stage <= stage + 1) for bus in case.buses]
        self._by_bus = np.array([customers, flows.load_mw @ hours / hours.sum(), 1000 * flows.load_mw[:, flows.period]])

    def restoration(self, plan: Plan) -> Restoration | None:
        """None unless the feeders are radial."""
        built = {site for site in plan.in_service[self._stage] if plan.installed(site, self._stage)}
        forest = spanning_forest(self._problem.assets.electricity, built)
        return None if forest.closing else Restoration(self.flows, plan, self._stage, forest)

    def faults(self, plan: Plan) -> StageFaults | None:
        if (restoration := self.restoration(plan)) is None:
            return None
        case, outages, unserved_kw = self._problem.case, list(restoration.outages()), []
        interruptions, hours, summed = 0.0, np.zeros(2), cache(self._summed)
        for outage in outages:
            interrupted, waiting = summed(outage.interrupted), summed(outage.waiting)
            unserved_kw.append(float(waiting[2]))
            for link in outage.faulted:
                option = plan.installed(link, self._stage)
                if option and option.spec.failures_per_km_year:
                    rate, repair = option.spec.failures_per_km_year * link.length_km, option.spec.repair_hours
                    switching = min(case.electricity.switching_hours, repair)
                    interruptions += rate * interrupted[0]
                    hours += rate * (switching * interrupted[:2] + (repair - switching) * waiting[:2])
        customers, rated = self._summed(restoration.live)[0], has_failure_rates(case)
        saifi, saidi = (float(own / customers) if rated and customers else None for own in (interruptions, hours[0]))
        peak = case.profiles[self.flows.period].name
        return StageFaults(outages, unserved_kw, saifi, saidi, float(hours[1]) if rated else None, peak)

    def _summed(self, buses: Iterable[int]) -> Array:
        """Their customers, their mean load in MW, and their load at the peak in kW."""
        return np.asarray(self._by_bus[:, sorted(buses)].sum(axis=1))


def reliability_of(problem: Problem, plan: Plan) -> list[Reliability | None]:
    """By stage. One whose feeders are not radial has none."""
    stages = (FaultStudy(problem, stage, plan).faults(plan) for stage in problem.stages)
    return [faults.record(problem.assets.electricity.links) if faults else None for faults in stages]


def reliability_notes(case: Case, plan: Plan, stages: Sequence[StageResult]) -> list[str]:
    if not has_failure_rates(case):
        return []
    used = (plan.installed(s, t) for t, sites in enumerate(plan.in_service) for s in sites if s.kind == "feeder")
    names = sorted({option.name for option in used if option and option.spec.failures_per_km_year is None})
    notes = [f"These feeder types have no failure rate, and count as never failing: {', '.join(names)}."] * bool(names)
    meshed = any(stage.reliability is None for stage in stages)
    return notes + ["Reliability is not given for a stage whose feeders are not radial."] * meshed


def violations_of(criteria: Criteria, stages: Sequence[Reliability | None]) -> Iterator[Violation]:
    for stage, found in enumerate(stages, 1):
        whole: dict[str, Any] = {"element": "network", "name": "electricity", "stage": stage}
        if found is None:
            text = "reliability is defined only for radial feeders"
            yield Violation(kind="reliability", **whole, message=f"stage {stage}: {text}")
            continue
        most, saidi = criteria.max_saidi_hours, found.saidi_hours or 0.0
        if most is not None and saidi > most * (1 + TOLERANCE):
            message = f"stage {stage}: SAIDI is {saidi:.4g} hours, above its limit of {most:g}"
            yield Violation(kind="saidi", **whole, value=saidi, limit=most, message=message)
        for fault in found.n_minus_1 if criteria.n_minus_1 else ():
            if (kw := fault.unserved_kw) > 0:
                message = f"stage {stage}: a fault of feeder {fault.feeder} leaves {kw:,.6g} kW unserved"
                place: dict[str, Any] = whole | {"element": "feeder", "name": fault.feeder, "period": found.peak_period}
                yield Violation(kind="n_minus_1", **place, value=kw, limit=0.0, message=message)
