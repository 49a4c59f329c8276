"""Load growth, discounting and budgets. Stages count from 0 in code, and from 1 in files and messages."""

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


def residual_share(horizon: Horizon, stage: int, lifetime_years: float | None) -> float:
    """What is credited of each unit invested in a stage: its straight-line book value at the end, discounted."""
    if lifetime_years is None:
        return 0.0
    age = (horizon.stages - stage) * horizon.years_per_stage
    return (1 - age / lifetime_years) * discount(horizon, horizon.stages)


def net_discount(horizon: Horizon, stage: int, lifetime_years: float | None) -> float:
    """The present value of each unit invested in a stage, less its residual value. It is 0 after the last stage."""
    return discount(horizon, stage) - residual_share(horizon, stage, lifetime_years) if stage < horizon.stages else 0.0


def budgets(horizon: Horizon) -> tuple[float, ...] | None:
    """The most that may be invested in each stage, undiscounted."""
    budget = horizon.budget_per_stage
    return budget if budget is None or isinstance(budget, tuple) else (budget,) * horizon.stages


def stage_years(horizon: Horizon, stage: int) -> str | None:
    """A label such as 2031–2035, if the case has a start year."""
    if horizon.start_year is None:
        return None
    first = horizon.start_year + stage * horizon.years_per_stage
    return str(first) if horizon.years_per_stage == 1 else f"{first}–{first + horizon.years_per_stage - 1}"
