"""A result as pandas DataFrames: the tables of its CSV files, and its costs, checks and history."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from hubplan.cases.assets import KINDS
from hubplan.formulations.core.result import FeederFault, HistoryPoint, Result, Violation
from hubplan.formulations.core.result_tables import Table, result_tables

COST_COLUMNS = ("stage", *KINDS, "residual_value", "losses", "energy", "total")
RELIABILITY_COLUMNS = ("stage", "saifi", "saidi_hours", "eens_mwh", "peak_period")
WHOLE_COLUMNS = {"stage", "cuts"}
TEXT_COLUMNS = {
    *("years", "day", "period", "peak_period", "kind", "site", "type", "where", "replaces", "reason", "bus"),
    *("gas_node", "element", "name", "message", "feeder", "restored_by", "opened", "closed"),
}
"""With these, a column has its dtype even if it is empty or all blank. Any other such column is of floats."""


def result_frames(result: Result) -> dict[str, pd.DataFrame]:
    """Always the same names. A table that the result has nothing for has no rows."""
    costs = (dict(own.costs) | own.costs.investment | {"stage": own.stage} for own in result.stages)
    studied = {own.stage: own.reliability for own in result.stages if own.reliability}
    faults = (
        dict(fault)
        | {"stage": stage, "opened": "|".join(fault.opened) or None, "closed": "|".join(fault.closed) or None}
        for stage, own in studied.items()
        for fault in own.n_minus_1
    )
    tables = result_tables(result) | {
        "costs": _table(COST_COLUMNS, costs),
        "violations": _table([*Violation.model_fields], map(dict, result.exact.violations if result.exact else ())),
        "reliability": _table(RELIABILITY_COLUMNS, (dict(own) | {"stage": stage} for stage, own in studied.items())),
        "n_minus_1": _table(["stage", *FeederFault.model_fields], faults),
        "history": _table([*HistoryPoint.model_fields], map(dict, result.history)),
    }
    frames = {name: _frame(table) for name, table in tables.items()}
    frames |= {name: frames[name].set_index("stage") for name in ("costs", "reliability")}
    return frames | {"costs": frames["costs"].astype(float)}  # Its column feeder is an amount, and elsewhere a name.


def _table(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Table:
    return Table(columns, ([row.get(column) for column in columns] for row in rows))


def _frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame([*table.rows], columns=[*table.header])
    blank = (column for column in table.header if column not in TEXT_COLUMNS and frame[column].isna().all())
    return frame.astype({column: int if column in WHOLE_COLUMNS else float for column in blank})
