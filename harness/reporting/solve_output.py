"""Solves into an output folder: checkpoints as it goes, and then the result, tables and page within the time limit."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hubplan.cases.files import write_text
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import FILE_NAME, Result
from hubplan.formulations.core.signals import DeferredInterrupt, handling_stop_signals
from hubplan.formulations.inputs.options import Options
from hubplan.formulations.inputs.what_if import WhatIf
from hubplan.formulations.reasons.explain import explained
from hubplan.formulations.solve import Progress, solve_case
from hubplan.harness.common.plan_files import PLAN_CASE, PLAN_FILES
from hubplan.harness.reporting.destinations import make_room, place_for
from hubplan.harness.reporting.plan_folder import case_text, write_tables_and_page

TABLE_SECONDS_PER_VALUE, MAP_SECONDS_PER_NODE = 8e-6, 2e-4
"""For the result's file and the tables, by node, period and stage; and for the map, by node and stage."""
FIGURE_SECONDS, REASON_SECONDS_PER_NODE, HUB_SECONDS = 2.0, 1e-3, 0.16
"""For the page: the figures of any plan, the reasons by node and stage, and a hub's panel."""
TABLES_SHARE, PAGE_SHARE = 0.4, 0.1
"""The largest share of the time limit that is reserved for each. Figures and reasons can wait, and tables cannot."""
OVERTIME_SECONDS, OVERTIME_SHARE = 2.0, 0.07
"""No figure or reason is begun later than the greater of these after the limit. After Ctrl-C, reasons get the first."""


@dataclass(frozen=True)
class Delivery:
    """A result with the main files that were written of it, and the failure that stopped the rest, if any."""

    result: Result
    files: list[Path] = field(default_factory=list)
    failure: str | None = None


@dataclass(frozen=True)
class Listeners:
    """`on_notice` gets lines for a person who is watching, and `on_warning` the first failure of a checkpoint."""

    on_warning: Callable[[str], None]
    on_progress: Callable[[Progress], None] | None = None
    on_notice: Callable[[list[str]], None] | None = None


def _table_seconds(case: Case) -> float:
    """For all that is written however late it is."""
    nodes, stages = len(case.buses) + len(case.gas_nodes), case.horizon.stages
    return (TABLE_SECONDS_PER_VALUE * len(case.profiles) + MAP_SECONDS_PER_NODE) * nodes * stages


def output_seconds(case: Case, options: Options) -> float:
    """The time to reserve for the result, tables and page, estimated from the size of the case."""
    nodes, stages = len(case.buses) + len(case.gas_nodes), case.horizon.stages
    page = FIGURE_SECONDS + REASON_SECONDS_PER_NODE * nodes * stages
    if options.scenario == "ipdh":
        page += HUB_SECONDS * sum(stages + 1 - hub.first_stage for hub in case.hubs)
    return min(_table_seconds(case), TABLES_SHARE * options.time_limit) + min(page, PAGE_SHARE * options.time_limit)


def solve_into(
    folder: Path | None,
    case: Case,
    options: Options,
    what_if: WhatIf,
    start: object,
    started: float,
    listeners: Listeners,
) -> Delivery:
    """Without a folder, nothing is written. `start` is as the user gave it, and the time limit counts from `started`.

    Ctrl-C and the like end the solve at its next report of progress, and never cut a write short.
    """
    interrupt = DeferredInterrupt()

    def on_progress(progress: Progress) -> None:
        interrupt.raise_if_pending()
        if listeners.on_progress:
            listeners.on_progress(progress)

    def marked(result: Result) -> Result:
        return result.model_copy(update={"interrupted": result.interrupted or interrupt.received})

    output = _Output(folder, case, listeners) if folder else None
    reserved, on_checkpoint = (output_seconds(case, options), output.write_checkpoint) if output else (0.0, None)
    with handling_stop_signals(interrupt):
        result = solve_case(
            case,
            options,
            on_progress,
            started,
            reserved,
            what_if,
            on_checkpoint=on_checkpoint,
            on_failures=listeners.on_notice,
        )
        deadline = started + options.time_limit + max(OVERTIME_SECONDS, OVERTIME_SHARE * options.time_limit)
        result = marked(result)
        reasons_by = deadline - _table_seconds(case) * bool(output)
        if result.interrupted:
            reasons_by = min(reasons_by, time.monotonic() + OVERTIME_SECONDS)
        if output:
            delivery = output.write(result, start, reasons_by, deadline)
        else:
            delivery = Delivery(explained(case, result, reasons_by))
    return replace(delivery, result=marked(delivery.result))


def write_verification(case: Case, result: Result, folder: Path) -> Delivery:
    """Any overrides are already in `case`."""
    try:
        placed = _placed(result, folder, place := place_for(result, folder))
        delivery = Delivery(placed, [_write_result(placed, case_text(case), place)])
    except OSError as error:
        return Delivery(result, failure=_failure(error))
    return _completed(case, delivery, math.inf, math.inf)


class _Output:
    def __init__(self, folder: Path, case: Case, listeners: Listeners) -> None:
        self._folder, self._case, self._case_text, self._listeners = folder, case, case_text(case), listeners
        self._checkpoint: Path | None = None
        """The place of the last one that was written."""
        self._warned = False

    def write_checkpoint(self, result: Result) -> None:
        """One that fails does not stop the solve."""
        try:
            place = self._checkpoint or place_for(result, self._folder)
            file = _write_result(result, self._case_text, place)
        except OSError as error:
            if not self._warned:
                self._listeners.on_warning(f"The best plan so far is not saved: {_failure(error)}")
            self._warned = True
            return
        if self._checkpoint is None and place != self._folder and self._listeners.on_notice:
            self._listeners.on_notice(
                [f"{self._folder} has an earlier plan, so the best one so far is saved as {file}."]
            )
        self._checkpoint = place

    def write(self, result: Result, start: object, reasons_by: float, figures_by: float) -> Delivery:
        """The result goes first, as all else follows from it."""
        try:
            place, notes = make_room(result, self._folder, start, self._checkpoint)
            result = result.model_copy(update={"notes": (*result.notes, *notes)})
            file = _write_result(placed := _placed(result, self._folder, place), self._case_text, place)
        except OSError as error:
            saved = f"; the last checkpoint is in {self._checkpoint}" if self._checkpoint else ""
            return Delivery(result, failure=_failure(error) + saved)
        if self._checkpoint and self._checkpoint != place and result.stages:
            with suppress(OSError):
                (self._checkpoint / FILE_NAME).unlink()
                (self._checkpoint / PLAN_CASE).unlink()
                self._checkpoint.rmdir()
        return _completed(self._case, Delivery(placed, [file]), reasons_by, figures_by)


def _completed(case: Case, written: Delivery, reasons_by: float, figures_by: float) -> Delivery:
    """Add the reasons to a result that is safely written, and write its tables and page."""
    result, place = explained(case, written.result, reasons_by), written.files[0].parent
    try:
        if result is not written.result:
            result.write(place)
        return Delivery(result, [*written.files, write_tables_and_page(case, result, place, figures_by)])
    except OSError as error:
        return Delivery(result, written.files, _failure(error))


def _write_result(result: Result, case: str, place: Path) -> Path:
    """With the text of its case. Any earlier page and tables are removed, so that none is taken for this result's."""
    file = result.write(place)
    for name in PLAN_FILES:
        if (place / name).is_file():
            (place / name).unlink()
    write_text(place / PLAN_CASE, case)
    return file


def _placed(result: Result, folder: Path, place: Path) -> Result:
    note = f"The earlier plan in the output folder is left as it was. This result is in the subfolder {place.name}."
    return result if place == folder else result.model_copy(update={"notes": (*result.notes, note)})


def _failure(error: OSError) -> str:
    return f"{error.filename}: cannot be written: {error.strerror}" if error.filename else str(error)
