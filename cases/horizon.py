"""Load growth and discounting. Stages count from 0 in code, and from 1 in files and messages."""

from hubplan.cases.schema import Horizon


def growth(horizon: Horizon, stage: int) -> float:
    """The load growth factor of a stage, which is planned for the load of its last year."""
    return float((1 + horizon.load_growth) ** ((stage + 1) * horizon.years_per_stage))


def discount(horizon: Horizon, stage: int) -> float:
    """The discount factor at the start of a stage, when its investments are paid."""
    return float((1 + horizon.discount_rate) ** (-stage * horizon.years_per_stage))


def days(horizon: Horizon, stage: int) -> float:
    """The present value of paying 1 on every day of the stage. Each year's total is paid at the year's end."""
    annuity = sum((1 + horizon.discount_rate) ** -year for year in range(1, horizon.years_per_stage + 1))
    return float(365 * discount(horizon, stage) * annuity)
