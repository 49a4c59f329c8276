"""The public functions that solve and verify."""

import logging
import os
import time
from collections.abc import Mapping
from typing import Any

from hubplan.cases.errors import CaseError
from hubplan.cases.loading import load_case
from hubplan.cases.overrides import overridden
from hubplan.cases.schema import Case
from hubplan.formulations.core.result import Result, output_folder
from hubplan.formulations.core.signals import handling_stop_signals
from hubplan.formulations.inputs.options import DEFAULTS, Options
from hubplan.formulations.inputs.start import start_option
from hubplan.formulations.inputs.what_if import apply_what_if
from hubplan.formulations.model.formulation import Formulation
from hubplan.formulations.verify import verify_plan
from hubplan.harness.reporting.destinations import is_result_of
from hubplan.harness.reporting.solve_output import Delivery, Listeners, solve_into, write_verification

_log = logging.getLogger("hubplan")


def solve(
    case: Case | str | os.PathLike[str],
    *,
    scenario: str = DEFAULTS.scenario,
    formulation: str | Formulation = DEFAULTS.formulation,
    method: str = DEFAULTS.method,
    objective: str = DEFAULTS.objective,
    hub_model: str = DEFAULTS.hub_model,
    hub_dispatch: str = DEFAULTS.hub_dispatch,
    topology: str = DEFAULTS.topology,
    gas_topology: str = DEFAULTS.gas_topology,
    start: Result | Mapping[str, Any] | str | os.PathLike[str] = DEFAULTS.start,
    gap: float = DEFAULTS.gap,
    time_limit: float = DEFAULTS.time_limit,
    threads: int = DEFAULTS.threads,
    seed: int = DEFAULTS.seed,
    segments: int = DEFAULTS.segments,
    polygon_sides: int = DEFAULTS.polygon_sides,
    expansion_point: str = DEFAULTS.expansion_point,
    year: str = DEFAULTS.year,
    max_saidi: float | None = None,
    n_minus_1: bool = False,
    set: Mapping[str, float] | None = None,
    fix: Result | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    fix_until: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Plan a case, given as a `Case`, a path or a bundled name. The options are the flags of `hubplan solve`.

    `formulation` is the name of an installed one, or a `hubplan.plugins.Formulation`.
    `start` is "search", "none", or a plan to begin from, which is given as `fix` is: a `Result`, a mapping or a path.
    An infeasible case, a time limit and Ctrl-C all return a `Result`, whose `status` says what was shown.
    So does a failure to write to `out`, which is logged, and named in the result's last note.
    Raises `CaseError` for a bad case or plan, and `ValueError` for a bad option.
    """
    chosen = {name: value for name, value in locals().items() if name not in ("case", "set", "fix", "fix_until", "out")}
    chosen["start"] = start_option(start)
    options = Options(**chosen)
    changed, changes = apply_what_if(_as_case(case), options, set or {}, fix, start, "set", fix_until)
    folder = None if out is None else output_folder(out)
    notices = (lambda lines: _log.info("\n".join(lines))) if _log.isEnabledFor(logging.INFO) else None
    listeners = Listeners(_log.warning, on_notice=notices)
    return _delivered(solve_into(folder, changed, options, changes, start, time.monotonic(), listeners))


def verify(
    case: Case | str | os.PathLike[str],
    result: Result | Mapping[str, Any] | str | os.PathLike[str],
    *,
    time_limit: float = DEFAULTS.time_limit,
    year: str = DEFAULTS.year,
    max_saidi: float | None = None,
    n_minus_1: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Evaluate a plan under exact physics: a `Result`, a result file, or a mapping of the same shape.

    The status is `feasible` or `rejected`, and `exact` holds the cost and the violations. The plan is run through
    any series.csv, unless `year` is "skip". The time limit is for that and for solving the hubs.
    The plan must also meet any reliability criteria that it states, and those given here.
    `out` is a folder for the evaluation, its tables and its page, as for `solve`.
    Raises `CaseError` if the plan does not fit the case.
    """
    options = Options(time_limit=time_limit, year=year, max_saidi=max_saidi, n_minus_1=n_minus_1)
    case, folder = _as_case(case), None if out is None else output_folder(out)
    if folder and is_result_of(folder, result):
        raise CaseError.at(str(folder), "expected another folder for out, as the result would replace the plan")
    with handling_stop_signals():
        checked = verify_plan(case, result, options.time_limit, options.year, options.criteria)
        if folder is None:
            return checked
        return _delivered(write_verification(overridden(case, checked.overrides), checked, folder))


def _delivered(delivery: Delivery) -> Result:
    if delivery.failure is None:
        return delivery.result
    _log.warning(delivery.failure)
    return delivery.result.model_copy(update={"notes": (*delivery.result.notes, delivery.failure)})


def _as_case(case: Case | str | os.PathLike[str]) -> Case:
    return case if isinstance(case, Case) else load_case(case)
