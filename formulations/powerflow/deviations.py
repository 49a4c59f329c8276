"""The deviations of a model solution from the exact operating points, in percent."""

from collections.abc import Sequence

import numpy as np

from hubplan.formulations.core.plan import StageState
from hubplan.formulations.core.result import Deviation

# The name in a result, the state's field, and whether each value is its own reference. The others are
# often near zero, so their reference is the largest magnitude in that stage and period.
QUANTITIES = (
    ("voltage", "voltage_pu", True),
    ("angle", "angle_deg", False),
    ("pressure", "pressure_bar_abs", True),
    ("active_power", "p_mw", False),
    ("reactive_power", "q_mvar", False),
    ("gas_flow", "flow_m3h", False),
)
NEGLIGIBLE = 1e-6
"""A percentage of less than this, in the quantity's unit, would measure only the solvers' noise."""


def deviations(model: Sequence[StageState], exact: Sequence[StageState]) -> dict[str, Deviation | None]:
    """The largest and the mean over stages, periods and live elements; None where there is no reference."""
    found: dict[str, Deviation | None] = {}
    for name, attribute, self_referenced in QUANTITIES:
        percents: list[float] = []
        for model_state, exact_state in zip(model, exact, strict=True):
            modelled, true = getattr(model_state, attribute), getattr(exact_state, attribute)
            if true:
                values = np.array(list(true.values()))
                error = np.abs(np.array([modelled[element] for element in true]) - values)
                reference = np.abs(values) if self_referenced else np.abs(values).max(axis=0) + 0 * values
                counted = reference > NEGLIGIBLE
                percents += (100 * error[counted] / reference[counted]).tolist()
        found[name] = Deviation(max=max(percents), mean=float(np.mean(percents))) if percents else None
    return found
